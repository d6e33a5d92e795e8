"""The call in a page, and where its browser gets LiveKit's client library."""

import base64
import hashlib
import re
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from django.conf import settings
from django.core import checks
from django.urls import reverse

from tokens.formats.call_view import CallView

VERSION = "2.25.0"
INTEGRITY = "sha384-eouj+XYEvNyK57uIXG6Mm8ezzAFObb0/f4uMNWsZdQT2cghns/Mvq7QWCnzv6T/B"
CDN_URL = f"https://cdn.jsdelivr.net/npm/livekit-client@{VERSION}/dist/livekit-client.umd.js"


def view(token: str, url: str) -> CallView:
    url = re.sub(r"(?i)^http", "ws", url)
    server = urlsplit(url)
    hosts = [server.netloc]
    if server.netloc.endswith(".livekit.cloud"):
        # The client moves on to the host of a region.
        hosts.append("*.livekit.cloud")
    schemes = ("wss", "https") if server.scheme == "wss" else ("ws", "http")
    sources = {"connect-src": " ".join(f"{s}://{host}" for host in hosts for s in schemes)}
    if own_copy_path():
        library = reverse("tokens:livekit-client")
    else:
        library = sources["script-src"] = CDN_URL
    details = {"token": token, "url": url, "library": library, "integrity": INTEGRITY}
    return CallView("vendors/livekit/call.html", details, sources)


def own_copy_path() -> str:
    return str(getattr(settings, "ROOMKEY_LIVEKIT_CLIENT", ""))


@cache
def read_own_copy(path: str) -> bytes:
    """Raises OSError, or ValueError for a file that browsers would refuse."""
    content = Path(path).read_bytes()
    if f"sha384-{base64.b64encode(hashlib.sha384(content).digest()).decode()}" != INTEGRITY:
        raise ValueError(f"{path} is not livekit-client {VERSION}.")
    return content


@checks.register("roomkey")
def check_own_copy(**_: Any) -> list[checks.CheckMessage]:
    try:
        if path := own_copy_path():
            read_own_copy(path)
    except (OSError, ValueError) as error:
        cure = f"Give it the file dist/livekit-client.umd.js of the npm package at {VERSION}."
        return [checks.Error(f"ROOMKEY_LIVEKIT_CLIENT: {error}", cure, id="tokens.E001")]
    return []
