from typing import Any

from django import forms
from django.contrib import admin, messages
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import URLPattern
from django.utils.decorators import method_decorator
from django.views.decorators.http import require_POST

from keys.admin.access import Level, ProjectFilter, ScopedAdmin
from keys.admin.fields import SecretField
from keys.audit import Actor
from tokens.formats import LiveKit
from tokens.livekit.client import LiveKitError, RoomService
from tokens.models import Provider
from tokens.services.providers import save_provider, set_secrets
from tokens.state import ProviderState


class ProviderForm(forms.ModelForm[Provider]):
    new_secret = SecretField(
        label="Vendor's secret",
        help_text="It is never shown; leave this empty to keep it. "
        "With none, each token is signed with the secret of the key that asks for it.",
    )
    new_other_keys = SecretField(
        label="The server's other keys",
        help_text="If livekit.yaml lists more keys: id:secret pairs, separated by spaces. LiveKit "
        "re-issues tokens under any of them. Leave this empty to keep them; - forgets them.",
    )
    # Not the model's field, whose constraint would refuse a new default before the old one yields.
    default = forms.BooleanField(
        required=False, help_text="Requests that name no format get this one."
    )
    warning: str | None = None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.initial["default"] = self.instance.is_default

    def clean_new_other_keys(self) -> dict[str, str] | None:
        text = self.cleaned_data["new_other_keys"]
        pairs = [entry.partition(":")[::2] for entry in text.split() if entry != "-"]
        if not all(key_id and secret for key_id, secret in pairs):
            raise forms.ValidationError("Write each key as id:secret.")
        return dict(pairs) if text else None

    def clean(self) -> dict[str, Any]:
        data, provider = self.cleaned_data, self.instance
        provider.is_default = data.get("default", False)
        self.warning = set_secrets(provider, data.get("new_secret", ""), data.get("new_other_keys"))
        if data.get("key_id") and not provider.secret:
            self.add_error("new_secret", "A key id needs its secret.")
        return super().clean() or data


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
        return (
            (None, {"fields": ["project", "format", "url", "default", "accept_wider"]}),
            ("Signing", {"fields": ["key_id", "new_secret"]}),
            ("LiveKit only", {"fields": ["api_url", "new_other_keys"]}),
        )

    def get_urls(self) -> list[URLPattern]:
        return [self.route("<int:object_id>/test/", self.test_view), *super().get_urls()]

    @method_decorator(require_POST)
    def test_view(self, request: HttpRequest, object_id: int) -> HttpResponse:
        self._test(request, self.find(request, str(object_id)))
        return redirect("admin:tokens_provider_change", object_id)

    @admin.action(description="Test connection", permissions=["write"])
    def test_selected(self, request: HttpRequest, selected: QuerySet[Provider]) -> None:
        for provider in self.writable(request, selected):
            self._test(request, provider)

    def _test(self, request: HttpRequest, provider: Provider) -> None:
        if provider.format != LiveKit.name:
            messages.info(request, f"{provider}: Roomkey never calls this vendor; nothing to test.")
            return
        try:
            RoomService(ProviderState.of(provider)).rooms("roomkey-connection-test")
        except LiveKitError as error:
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
