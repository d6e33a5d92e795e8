from collections.abc import Callable, Sequence
from typing import Any

from django.core.exceptions import ValidationError
from django.db import models

from keys.patterns import MAX_PATTERNS
from keys.plumbing.text import quoted, suggest


class TextListField(models.JSONField):
    """A list of distinct strings: of `options`, or as `clean_item` normalises or refuses them."""

    def __init__(
        self,
        *args: Any,
        options: Sequence[str] = (),
        clean_item: Callable[[str], str] | None = None,
        **kwargs: Any,
    ) -> None:
        self.options = options
        self.clean_item = clean_item or self._known_option
        super().__init__(*args, **{"default": list, **kwargs})

    def clean(self, value: Any, model_instance: models.Model | None) -> list[str]:
        if not isinstance(value, list) or not all(isinstance(item, str) for item in value):
            raise ValidationError("This must be a list of strings.")
        if len(value) > MAX_PATTERNS:
            raise ValidationError(f"List at most {MAX_PATTERNS} entries.")
        try:
            items = list(dict.fromkeys(map(self.clean_item, value)))
        except ValueError as error:
            raise ValidationError(str(error)) from None
        super().clean(items, model_instance)
        return items

    def _known_option(self, item: str) -> str:
        if item not in self.options:
            raise ValueError(f"{quoted(item)} is unknown. {suggest(item, self.options)}")
        return item
