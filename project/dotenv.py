"""Reading a `.env` file.

Not with python-dotenv or django-environ: one turns "a\\b" into a control character and the other
takes a comment for part of a value, and either silently changes a secret.
"""

import re

from keys.plumbing.text import decode_text

_ASSIGNMENT = re.compile(r"(?:export\s+)?([A-Za-z_]\w*)\s*=(.*)", re.ASCII)
_QUOTED = re.compile(r"""(["'])(.*?)\1\s*(?:#.*)?""")
# A # starts a comment after a space, or in front of words. Inside a value it is part of it.
_COMMENT = re.compile(r"\s#.*|^#(?:.*\s.*)?$")
_CURLY_QUOTES = "\u2018\u2019\u201c\u201d\u201e"


def assignments(raw: bytes) -> list[tuple[str, str]]:
    """The names and values, in order. Raises ValueError, which never repeats a value."""
    try:
        text = decode_text(raw)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not UTF-8. Save the file as UTF-8.") from None
    if "\0" in text:
        raise ValueError("it looks like UTF-16 without a byte-order mark. Save it as UTF-8.")
    found = []
    for number, line_text in enumerate(re.split(r"\r\n?|\n", text), 1):
        if (stripped := line_text.strip()) and not stripped.startswith("#"):
            if not (assignment := _ASSIGNMENT.fullmatch(stripped)):
                raise ValueError(f"line {number} is not NAME=value. Start a comment with #.")
            name, value = assignment.groups()
            found.append((name, _value(value, f"{name} on line {number}")))
    return found


def _value(written: str, where: str) -> str:
    if quoted := _QUOTED.fullmatch(written.strip()):
        return quoted[2]
    value = _COMMENT.sub("", written).strip()
    if value.startswith(('"', "'")):
        raise ValueError(f"{where} starts with a quote, so it must end with one on the same line.")
    if value.startswith(tuple(_CURLY_QUOTES)):
        raise ValueError(f"{where} is in curly quotes. Use straight ones, or none.")
    return value
