"""Allowed-origin entries: how they are written, and which origins they admit."""

import re
from collections.abc import Iterable

import idna

from keys.plumbing.text import quoted

ANY_ORIGIN = "*"
_DEFAULT_PORTS = {"http": "80", "https": "443"}
_ORIGIN = re.compile(
    r"(?P<scheme>[a-z][a-z0-9+.-]*)://"
    r"(?P<host>(?:\*\.)?[a-z0-9_-]+(?:\.[a-z0-9_-]+)*|\[[0-9a-f:.]+\])"
    r"(?::(?P<port>\*|[0-9]{1,5}))?"
)


def normalize_origin(entry: str) -> str:
    """The entry as a browser would send it. Raises ValueError with the reason."""
    text = entry.strip().lower()
    if text == ANY_ORIGIN:
        return text
    scheme, separator, rest = text.partition("://")
    if not separator:
        raise ValueError(f"{quoted(entry)} needs a scheme, as in https://app.example.com.")
    rest = rest.removesuffix("/")
    if re.search(r"[/?#]", rest):
        raise ValueError(
            f"{quoted(entry)} has a path or a query. Browsers send only scheme, host and port."
        )
    found = _ORIGIN.fullmatch(f"{scheme}://{_to_ascii(rest)}")
    port = found["port"] if found else None
    if not found or (port and port != "*" and not 0 < int(port) < 65536):
        raise ValueError(
            f"{quoted(entry)} is not an origin. Write https://app.example.com, "
            "https://*.example.com, http://localhost:* or *."
        )
    port = port and port.lstrip("0")
    suffix = f":{port}" if port and port != _DEFAULT_PORTS.get(scheme) else ""
    return f"{scheme}://{found['host']}{suffix}"


def origin_of(url: str) -> str | None:
    """The origin of an absolute http(s) URL that has no user name."""
    found = re.match(r"https?://[^/?#*]+(?=[/?#]|\Z)", url, re.IGNORECASE)
    try:
        return normalize_origin(found[0]) if found else None
    except ValueError:
        return None


def _to_ascii(authority: str) -> str:
    if authority.isascii():
        return authority
    wildcard = "*." if authority.startswith("*.") else ""
    host, colon, port = authority.removeprefix(wildcard).partition(":")
    try:
        return wildcard + idna.encode(host, uts46=True).decode() + colon + port
    except UnicodeError:
        return authority


def origin_allowed(origin: str, entries: Iterable[str]) -> bool:
    sent = None if "*" in origin else _ORIGIN.fullmatch(origin.lower())
    return any(entry == ANY_ORIGIN or (sent and _admits(entry, sent)) for entry in entries)


def _admits(entry: str, sent: re.Match[str]) -> bool:
    listed = _ORIGIN.fullmatch(entry)
    if not listed or listed["scheme"] != sent["scheme"]:
        return False
    default = _DEFAULT_PORTS.get(sent["scheme"])
    if (listed["port"] or default) not in ("*", sent["port"] or default):
        return False
    if listed["host"].startswith("*."):
        return sent["host"].endswith(listed["host"][1:])
    return listed["host"] == sent["host"]
