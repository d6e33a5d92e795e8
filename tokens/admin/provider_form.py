from typing import Any

from django import forms
from django.utils.text import capfirst

from keys.admin.fields import SecretField
from tokens.formats.base import Format
from tokens.formats.settings import Value
from tokens.models import Provider
from tokens.services.providers import set_secrets, set_settings
from tokens.vendors import FORMATS


class ProviderForm(forms.ModelForm[Provider]):
    new_secret = SecretField(
        label="Vendor's secret",
        help_text="It is never shown; leave this empty to keep it. "
        "With none, each token is signed with the secret of the key that asks for it.",
    )
    new_other_keys = SecretField(
        label="The server's other keys",
        help_text=" ".join(filter(None, (format.other_keys_help for format in FORMATS.values())))
        + " Write id:secret pairs, separated by spaces. Leave this empty to keep the stored keys, "
        "or type - to remove them.",
    )
    # Not the model's field, whose constraint would refuse a new default before the old one yields.
    default = forms.BooleanField(
        required=False, help_text="Requests that name no format get this one."
    )
    warning: str | None = None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.initial["default"] = self.instance.is_default
        for name, value in self.instance.settings.items():
            self.initial[_field_name(self.instance.format, name)] = value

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
        if format := FORMATS.get(data.get("format", "")):
            provider.format = format.name
            set_settings(provider, self._settings_given(format))
        return super().clean() or data

    def _settings_given(self, format: Format) -> dict[str, Value]:
        given = {}
        for setting in format.provider_settings:
            value = self.cleaned_data.get(_field_name(format.name, setting.name), "")
            if value or setting.kind != "secret":
                given[setting.name] = value
        return given


def setting_fields(format: Format) -> dict[str, forms.Field]:
    """A form field for each of the vendor's own settings."""
    fields: dict[str, forms.Field] = {}
    for setting in format.provider_settings:
        name = _field_name(format.name, setting.name)
        label = capfirst(setting.name.replace("_", " "))
        if setting.kind == "secret":
            about = f"{setting.help} It is never shown; leave this empty to keep it."
            fields[name] = SecretField(label=label, help_text=about)
        else:
            kind = forms.BooleanField if setting.kind == "switch" else forms.CharField
            fields[name] = kind(label=label, help_text=setting.help, required=False)
    return fields


def _field_name(format_name: str, setting_name: str) -> str:
    return f"{format_name}-{setting_name}"
