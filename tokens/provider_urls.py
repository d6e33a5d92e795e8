"""Which provider URLs staff may store, and Roomkey may call."""

import re

from django.http.request import validate_host

from keys.conf import app_settings

# Stricter than any HTTP client's parser, so the host that is checked is the one that is called.
_URL = re.compile(
    r"(?:wss?|https?)://(?P<host>[\w.-]+|\[[0-9a-f:.]+\])(?::(?P<port>\d{1,5}))?(?:/[\w./~%-]*)?",
    re.ASCII | re.IGNORECASE,
)


def check_provider_url(url: str) -> None:
    found = _URL.fullmatch(url)
    if not found or int(found["port"] or 0) > 65535:
        raise ValueError(
            "Write a ws, wss, http or https URL with no user name, query or fragment, "
            "such as wss://media.example.com."
        )
    if not validate_host(found["host"].lower(), app_settings().provider_hosts):
        raise ValueError(f"The host {found['host']} is not in ROOMKEY_PROVIDER_HOSTS.")
