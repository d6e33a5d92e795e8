"""What a vendor needs to know about a provider, beyond its URL, key id and secret."""

from dataclasses import dataclass
from typing import Literal

from keys.plumbing.text import BOOLEAN_WORDS, CONTROL_CHARACTERS

Value = str | bool

_MAX_LENGTH = 4096


@dataclass(frozen=True)
class FieldHelp:
    """The vendor's own name for one of a provider's fields, and where to find its value."""

    label: str
    where: str


@dataclass(frozen=True)
class ProviderSetting:
    """A switch says what the operator has set up at the vendor. A secret is stored encrypted."""

    name: str
    help: str
    kind: Literal["text", "secret", "switch"] = "text"
    required: bool = False
    # For a switch: the limits that hold only while it is on, as `lost_restrictions` names them.
    enforces: tuple[str, ...] = ()

    @property
    def default(self) -> Value:
        return False if self.kind == "switch" else ""

    def clean(self, given: Value) -> Value:
        """Raises ValueError, which never repeats the value."""
        text = str(given).strip()
        if self.kind == "switch":
            if (word := text.lower() or "false") not in BOOLEAN_WORDS:
                raise ValueError(f"The setting {self.name} must be true or false.")
            return BOOLEAN_WORDS[word]
        if len(text) > _MAX_LENGTH or CONTROL_CHARACTERS.search(text):
            raise ValueError(
                f"The setting {self.name} is one line of up to {_MAX_LENGTH} characters."
            )
        return text
