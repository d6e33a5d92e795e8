from typing import Any

from django import forms
from django.contrib import admin, messages
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import URLPattern, reverse
from django.utils.decorators import method_decorator
from django.views.decorators.http import require_POST

from keys.admin.access import Level, ProjectFilter, ScopedAdmin
from keys.audit import Actor
from tokens.admin.playground import playground
from tokens.admin.provider_form import ProviderForm, setting_fields
from tokens.models import Provider
from tokens.revocation.live_control import ServerError, control_class
from tokens.services.providers import save_provider
from tokens.state import ProviderState
from tokens.vendors import FORMATS, with_live_control


@admin.register(Provider)
class ProviderAdmin(ScopedAdmin[Provider]):
    write_level = Level.OWNER
    fixed_fields = ("project", "format")
    form = ProviderForm
    actions = ("test_selected",)
    list_display = ("format", "project", "url", "key_id", "has_secret", "is_default")
    list_filter = (ProjectFilter, "format")
    list_select_related = ("project",)

    def get_fieldsets(self, request: HttpRequest, obj: Provider | None = None) -> Any:
        if not self.may_write(request, obj):
            return ((None, {"fields": [*self.list_display, "api_url", "accept_wider"]}),)
        controllable = " and ".join(format.label for format in with_live_control())
        own = [format for format in FORMATS.values() if not obj or format.name == obj.format]
        return (
            (None, {"fields": ["project", "format", "url", "default", "accept_wider"]}),
            ("Signing", {"fields": ["key_id", "new_secret"]}),
            (f"{controllable} only", {"fields": ["api_url", "new_other_keys"]}),
            *((f.label, {"fields": list(setting_fields(f))}) for f in own if f.provider_settings),
        )

    def get_form(
        self, request: HttpRequest, obj: Provider | None = None, change: bool = False, **kwargs: Any
    ) -> type[forms.ModelForm[Provider]]:
        fields = {k: v for format in FORMATS.values() for k, v in setting_fields(format).items()}
        form = type(self.form.__name__, (self.form,), fields)
        return super().get_form(request, obj, change, **{"form": form, **kwargs})

    def render_change_form(
        self, request: HttpRequest, context: dict[str, Any], *args: Any, **kwargs: Any
    ) -> HttpResponse:
        provider = context["original"]
        if control := provider and control_class(provider.format):
            context["can_be_tested"] = True
            if control.webhook_route:
                path = reverse(control.webhook_route, args=[provider.project.slug])
                context["webhook_url"] = request.build_absolute_uri(path)
        return super().render_change_form(request, context, *args, **kwargs)

    def get_urls(self) -> list[URLPattern]:
        return [
            self.route("playground/", playground),
            self.route("<int:object_id>/test/", self.test_view),
            *super().get_urls(),
        ]

    @method_decorator(require_POST)
    def test_view(self, request: HttpRequest, object_id: int) -> HttpResponse:
        self._test(request, self.find(request, str(object_id)))
        return redirect("admin:tokens_provider_change", object_id)

    @admin.action(description="Test connection", permissions=["write"])
    def test_selected(self, request: HttpRequest, selected: QuerySet[Provider]) -> None:
        for provider in self.writable(request, selected):
            self._test(request, provider)

    def _test(self, request: HttpRequest, provider: Provider) -> None:
        if (control := control_class(provider.format)) is None:
            messages.info(request, f"{provider}: Roomkey never calls this vendor; nothing to test.")
            return
        try:
            control(ProviderState.of(provider)).test_connection()
        except ServerError as error:
            messages.error(request, f"{provider}: {error.message}")
        else:
            messages.success(request, f"{provider}: the URL, key and secret work.")

    @admin.display(boolean=True, description="Secret stored")
    def has_secret(self, provider: Provider) -> bool:
        return bool(provider.secret)

    def save_model(self, request: HttpRequest, obj: Provider, form: Any, change: bool) -> None:
        save_provider(obj, Actor.of(request))
        if form.warning:
            messages.warning(request, form.warning)
