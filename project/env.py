"""Reading settings from the environment: as typed, and loudly when mistyped."""

import io
import os
import re
from pathlib import Path
from typing import Any

import environ
from django.core.exceptions import ImproperlyConfigured

from keys.origins import normalize_origin
from keys.secret_files import read_secret_file, split_list
from keys.text import decode_text

_BOOLEANS = dict.fromkeys(("true", "1", "yes", "on"), True) | dict.fromkeys(
    ("false", "0", "no", "off"), False
)
_QUOTED = re.compile(r"""\A(["'])(.*)\1\Z""")
_LARGEST = 2**31 - 1
_ASSIGNMENT = re.compile(r"(?:export\s+)?(\w+)\s*=\s*(.*)", re.ASCII)


def load_dotenv(path: Path) -> None:
    if not path.is_file():
        return
    try:
        lines = [line.strip() for line in decode_text(path.read_bytes()).splitlines()]
    except UnicodeDecodeError:
        raise ImproperlyConfigured(f"{path} is not UTF-8. Save it as UTF-8.") from None
    assignments = []
    for number, line in enumerate(lines, 1):
        if found := _ASSIGNMENT.fullmatch(line):
            # Always in single quotes, inside which django-environ leaves backslashes alone.
            value = _QUOTED.sub(r"\2", found[2])
            assignments.append(f"{found[1]}='{value}'")
        elif line and not line.startswith("#"):
            # django-environ would log the line, and it may hold a secret.
            raise ImproperlyConfigured(f"Line {number} of {path} is not NAME=value.")
    environ.Env.read_env(io.StringIO("\n".join(assignments)))


def text(name: str, default: str = "") -> str:
    # Not Env.str(), which takes a value that starts with $ for a reference.
    return os.environ.get(name, "").strip() or default


def secret(name: str) -> str:
    """The value of NAME, or the content of the file that NAME_FILE points to."""
    if not (path := text(f"{name}_FILE")):
        return text(name)
    if text(name):
        raise ImproperlyConfigured(f"Set {name} or {name}_FILE, not both.")
    try:
        value = read_secret_file(Path(path))
    except (OSError, UnicodeDecodeError):
        value = None
    if not value:
        raise ImproperlyConfigured(f"{name}_FILE: {path} is missing, unreadable or empty.")
    return value


def boolean(name: str, default: bool) -> bool:
    value = text(name, str(default))
    if value.lower() not in _BOOLEANS:
        raise ImproperlyConfigured(f"{name} must be true or false, not {value!r}.")
    return _BOOLEANS[value.lower()]


def integer(name: str, default: int, minimum: int = 1) -> int:
    value = text(name, str(default))
    if not value.isdecimal() or not minimum <= int(value) <= _LARGEST:
        problem = f"must be a whole number from {minimum} to {_LARGEST}, not {value!r}"
        raise ImproperlyConfigured(f"{name} {problem}.")
    return int(value)


def choice(name: str, *choices: str) -> str:
    """One of `choices`; the first is the default."""
    value = text(name, choices[0]).lower()
    if value not in choices:
        raise ImproperlyConfigured(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
    return value


def items(name: str, default: str = "") -> list[str]:
    return list(split_list(text(name, default)))


def origins(name: str) -> list[str]:
    try:
        listed = [normalize_origin(entry) for entry in items(name)]
    except ValueError as error:
        raise ImproperlyConfigured(f"{name}: {error}") from None
    if any("*" in entry for entry in listed):
        raise ImproperlyConfigured(f"{name} takes exact origins, since they may use the cookie.")
    return listed


def database(url: str) -> dict[str, Any]:
    if not url.startswith(("postgres://", "postgresql://", "sqlite://")):
        raise ImproperlyConfigured("DATABASE_URL must start with postgres:// or sqlite://.")
    try:
        return dict(environ.Env.db_url_config(url))
    except ValueError:
        raise ImproperlyConfigured(
            "DATABASE_URL cannot be read. Percent-encode special characters in the password."
        ) from None
