"""System checks. Each names a setting that is wrong, and its cure."""

import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit

from django.conf import settings
from django.core import checks
from django.core.checks import CheckMessage

from keys import rows
from keys.origins import origin_of
from project import env
from tokens.signing import MIN_SECRET_BYTES, check_secret

_URL_SCHEMES = {"REDIS_URL": ("redis", "rediss", "unix"), "NATS_URL": ("nats", "tls")}
_WEB_URLS = (
    *("MEETINGS_CALL_URL", "OAUTH_ISSUER", "OAUTH_REDIRECT_URL", "OAUTH_AUTH_URL"),
    *("OAUTH_TOKEN_URL", "OAUTH_JWKS_URL", "OAUTH_USERINFO_URL"),
)


@checks.register("roomkey")
def check_settings(**_: Any) -> list[CheckMessage]:
    return [*_secrets(), *_urls(), *_sign_in()]


@checks.register("roomkey", deploy=True)
def check_proxies(**_: Any) -> list[CheckMessage]:
    if not settings.HTTPS or settings.TRUSTED_PROXIES:
        return []
    problem = "Behind a proxy, rate limits, lock-outs and allow-lists see only the proxy's address."
    return [checks.Warning(problem, "Set ROOMKEY_TRUSTED_PROXIES.", id="roomkey.W003")]


def _secrets() -> Iterator[CheckMessage]:
    jwt_secret = [settings.JWT_SECRET] if settings.JWT_SECRET else []
    for name, values in (
        ("ROOMKEY_ENCRYPTION_KEYS", settings.ENCRYPTION_KEYS),
        ("JWT_SECRET", jwt_secret),
    ):
        if any(len(value.encode()) < MIN_SECRET_BYTES for value in values):
            cure = f"Use {MIN_SECRET_BYTES} random characters or more: openssl rand -hex 32"
            yield checks.Warning(f"{name} is short enough to guess.", cure, id="roomkey.W001")
    try:
        for secret in jwt_secret:
            check_secret(secret)
    except ValueError as error:
        yield checks.Error(f"JWT_SECRET: {error}", "Use a random string.", id="roomkey.E001")
    if not (rows.IS_SQLITE or (settings.ENCRYPTION_KEYS and env.secret("SECRET_KEY"))):
        yield checks.Warning(
            f"The database is shared, but this host generates its secrets in {settings.DATA_DIR}.",
            "Give every host the same SECRET_KEY and ROOMKEY_ENCRYPTION_KEYS.",
            id="roomkey.W002",
        )


def _urls() -> Iterator[CheckMessage]:
    for name, schemes in _URL_SCHEMES.items():
        scheme, separator, _ = getattr(settings, name).partition("://")
        # NATS also takes a bare host:port.
        if scheme and scheme not in schemes and (separator or name != "NATS_URL"):
            cure = f"Start it with {schemes[0]}://."
            yield checks.Error(f"{name} has an unknown scheme.", cure, id="roomkey.E002")
    try:
        _ = urlsplit(settings.REDIS_URL).port
    except ValueError:
        cure = "Write redis://host:6379/0, with special characters in a password percent-encoded."
        yield checks.Error("REDIS_URL cannot be read.", cure, id="roomkey.E007")
    web = [(name, getattr(settings, name)) for name in _WEB_URLS]
    web += [("ALLOWED_REDIRECT_URLS", url) for url in settings.ALLOWED_REDIRECT_URLS]
    for name, url in web:
        if url and not origin_of(url):
            cure = "Start it with https:// or http:// and a host."
            yield checks.Error(f"{name} is not an absolute URL.", cure, id="roomkey.E003")


def _sign_in() -> Iterator[CheckMessage]:
    needed = ["OAUTH_REDIRECT_URL"]
    if not settings.OAUTH_ISSUER:
        needed += ["OAUTH_AUTH_URL", "OAUTH_TOKEN_URL", "OAUTH_JWKS_URL"]
    missing = [name for name in needed if not getattr(settings, name)]
    if settings.OAUTH_CLIENT_ID and missing:
        yield checks.Error(
            f"OAUTH_CLIENT_ID is set without {', '.join(missing)}.",
            "Set OAUTH_REDIRECT_URL to https://HOST/login/callback. OAUTH_ISSUER finds the rest.",
            id="roomkey.E004",
        )
    if "openid" not in settings.OAUTH_SCOPES.split():
        yield checks.Error("OAUTH_SCOPES asks for no ID token.", "Add openid.", id="roomkey.E005")
    if not re.fullmatch(r"(?!roomkey_)[\w-]+", settings.COOKIE_NAME, re.ASCII):
        cure = "Use letters, digits, _ and -, and leave roomkey_… to Roomkey's own cookies."
        yield checks.Error("COOKIE_NAME cannot name the sign-in cookie.", cure, id="roomkey.E006")
