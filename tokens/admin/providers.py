from typing import Any

from django import forms
from django.contrib import admin, messages
from django.http import HttpRequest

from keys.admin.access import Level, ProjectFilter, ScopedAdmin
from keys.admin.fields import SecretField
from keys.audit import Actor
from tokens.models import Provider
from tokens.services.providers import save_provider, set_secrets


class ProviderForm(forms.ModelForm[Provider]):
    new_secret = SecretField(
        label="Vendor's secret",
        help_text="It is never shown; leave this empty to keep it. "
        "With none, each token is signed with the secret of the key that asks for it.",
    )
    # Not the model's field, whose constraint would refuse a new default before the old one yields.
    default = forms.BooleanField(
        required=False, help_text="Requests that name no format get this one."
    )
    warning: str | None = None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.initial["default"] = self.instance.is_default

    def clean(self) -> dict[str, Any]:
        data, provider = self.cleaned_data, self.instance
        provider.is_default = data.get("default", False)
        self.warning = set_secrets(provider, data.get("new_secret", ""))
        if data.get("key_id") and not provider.secret:
            self.add_error("new_secret", "A key id needs its secret.")
        return super().clean() or data


@admin.register(Provider)
class ProviderAdmin(ScopedAdmin[Provider]):
    write_level = Level.OWNER
    form = ProviderForm
    list_display = ("format", "project", "url", "key_id", "has_secret", "is_default")
    list_filter = (ProjectFilter, "format")
    list_select_related = ("project",)

    def get_fieldsets(self, request: HttpRequest, obj: Provider | None = None) -> Any:
        if self.may_write(request, obj):
            credential, default = ["key_id", "new_secret"], "default"
        else:
            credential, default = ["key_id", "has_secret"], "is_default"
        return (
            (None, {"fields": ["project", "format", "url", default, "accept_wider"]}),
            ("Signing", {"fields": credential}),
        )

    @admin.display(boolean=True, description="Secret stored")
    def has_secret(self, provider: Provider) -> bool:
        return bool(provider.secret)

    def save_model(self, request: HttpRequest, obj: Provider, form: Any, change: bool) -> None:
        save_provider(obj, Actor.of(request))
        if form.warning:
            messages.warning(request, form.warning)
