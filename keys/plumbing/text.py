"""Reading and quoting text that people supply."""

import codecs
import difflib
import re
from collections.abc import Iterable
from datetime import datetime

from django.utils import timezone

CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f]")
BOOLEAN_WORDS = dict.fromkeys(("true", "1", "yes", "on"), True) | dict.fromkeys(
    ("false", "0", "no", "off"), False
)
_CREDENTIALS = re.compile(r"sk_live_\w+|eyJ[\w-]+\.[\w-]+(?:\.[\w-]*)?|007e[\w+/=]{60,}")
_PASSWORD_IN_URL = re.compile(r"(?<=://)[^/\s]+(?=@)")
# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def decode_text(raw: bytes) -> str:
    """UTF-8, or whatever a byte-order mark says. Raises UnicodeDecodeError."""
    encoding = next((name for marks, name in _MARKS if raw.startswith(marks)), "utf-8-sig")
    return raw.decode(encoding)


def redact(text: str) -> str:
    """Blank out anything shaped like a secret key or a token."""
    return _CREDENTIALS.sub("[redacted]", text)


def redact_for_log(text: str) -> str:
    """Also the user and password of a URL, which a library's error may repeat."""
    return _PASSWORD_IN_URL.sub("[redacted]", redact(text))


def lower_case(text: str) -> str:
    """As `lower()`, but the Kelvin sign must not become k, and so one name another's."""
    if text.isascii():
        return text.lower()
    return "".join(c if c.isascii() != c.lower()[0].isascii() else c.lower() for c in text)


def quoted(value: str, limit: int = 80) -> str:
    """A caller's value, made safe to repeat in a message."""
    value = redact(value)
    return repr(value if len(value) <= limit else value[:limit] + "…")


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def with_zone(moment: datetime) -> str:
    return f"{timezone.localtime(moment):%Y-%m-%d %H:%M:%S %Z}"


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that names the nearest choice, or all of them when none is near."""
    by_fold = {_fold(choice): choice for choice in choices}
    nearest = difflib.get_close_matches(_fold(word[:80]), by_fold, n=1)
    if nearest:
        return f"Did you mean {by_fold[nearest[0]]!r}?"
    return f"Choose from: {', '.join(by_fold.values()) or '(none)'}."


def _fold(word: str) -> str:
    return word.lower().replace("_", "")
