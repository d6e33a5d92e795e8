"""Form fields that edit lists and secrets without showing JSON or a stored secret."""

from typing import Any

from django import forms
from django.contrib.admin.widgets import AdminSplitDateTime
from django.utils.html import format_html_join
from django.utils.safestring import SafeString
from django.utils.text import capfirst

from keys.models.fields import TextListField


class LinesField(forms.Field):
    """A list of strings, one a line."""

    widget = forms.Textarea(attrs={"rows": 3, "class": "lines", "spellcheck": "false"})

    def prepare_value(self, value: Any) -> Any:
        return "\n".join(value) if isinstance(value, list) else value

    def to_python(self, value: Any) -> list[str]:
        text = forms.CharField(required=False).clean(self.prepare_value(value))
        return [line.strip() for line in text.splitlines() if line.strip()]

    def has_changed(self, initial: Any, data: Any) -> bool:
        return self.to_python(initial) != self.to_python(data)


class ListAsText(forms.Widget):
    """How someone who cannot edit a list sees it. Django would show JSON."""

    read_only = True

    def render(self, name: str, value: Any, *args: Any, **kwargs: Any) -> SafeString:
        items = (
            " | ".join(filter(None, item.values())) if isinstance(item, dict) else item
            for item in value or "-"
        )
        return format_html_join("", "<div>{}</div>", ((item,) for item in items))


class LabelledDateTime(AdminSplitDateTime):
    """The admin's two boxes, each with a name that a screen reader can say."""

    def __init__(self) -> None:
        super().__init__()
        for box, label in zip(self.widgets, ("Date", "Time"), strict=True):
            box.attrs["aria-label"] = label


class SecretField(forms.CharField):
    """Takes a secret and never renders one."""

    widget = forms.PasswordInput(attrs={"autocomplete": "new-password", "class": "vTextField"})

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(required=False, max_length=4096, **kwargs)


def list_formfield(field: TextListField) -> forms.Field:
    common: dict[str, Any] = {
        "label": capfirst(field.verbose_name),
        "help_text": field.help_text,
        "required": not field.blank,
    }
    if not field.options:
        return LinesField(**common)
    choices = [(option, option) for option in field.options]
    return forms.MultipleChoiceField(choices=choices, widget=forms.CheckboxSelectMultiple, **common)
