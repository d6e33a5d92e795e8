"""Where a person goes after signing in."""

from django.conf import settings
from django.urls import get_script_prefix

from keys.origins import origin_of
from keys.plumbing.text import CONTROL_CHARACTERS

_LONGEST = 2000


def accepted(return_to: str | None) -> str | None:
    """`return_to` when it is a path, or a URL on an allowed origin."""
    target = (return_to or "").strip()
    # Browsers read a backslash as a slash and skip control characters, so either can hide a host.
    if "\\" in target or CONTROL_CHARACTERS.search(target) or len(target) > _LONGEST:
        return None
    if target.startswith("/"):
        return None if target.startswith("//") else target
    allowed = map(origin_of, [settings.AFTER_LOGIN_URL, *settings.ALLOWED_REDIRECT_URLS])
    return target if (origin := origin_of(target)) and origin in allowed else None


def destination(return_to: str | None) -> str:
    home: str = get_script_prefix() if settings.AFTER_LOGIN_URL == "/" else settings.AFTER_LOGIN_URL
    target = accepted(return_to) or ""
    return home.rstrip("/") + target if target.startswith("/") else target or home
