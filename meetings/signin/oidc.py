"""OpenID Connect through Authlib: discovery, PKCE, and an ID token that is always verified."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from django.conf import settings
from django.core.signals import setting_changed
from django.dispatch import receiver

from keys import rows
from meetings.errors import MeetingError
from meetings.signin import tickets
from meetings.signin.sessions import Person, normal_email
from tokens.verification.authenticity import LEEWAY

logger = logging.getLogger(__name__)

_ALGORITHMS = ["RS256", "RS384", "RS512", "ES256", "ES384"]
_TIMEOUT = 5


def begin(browser: str, return_to: str | None) -> str:
    """The provider's URL. Only the browser that holds the secret `browser` can finish."""
    with _reporting_failure():
        attempt = _client().create_authorization_url(
            settings.OAUTH_REDIRECT_URL, prompt="select_account"
        )
        kept = {"nonce": attempt["nonce"], "verifier": attempt["code_verifier"]}
    tickets.store("state", f"{attempt['state']} {browser}", kept | {"return_to": return_to})
    return str(attempt["url"])


def finish(browser: str, state: str, code: str) -> tuple[Person, str | None]:
    if (attempt := tickets.redeem("state", f"{state} {browser}")) is None:
        message = "This sign-in has expired, was used, or began in another browser. Start again."
        raise MeetingError("INTERNAL_ERROR", message, status=400)
    rows.release_connection()
    with _reporting_failure():
        claims = _verified_claims(code, attempt)
    if (email := normal_email(claims.get("email"))) is None:
        raise MeetingError("INTERNAL_ERROR", "The identity provider gave no e-mail address.")
    # Some providers send the flag as a string.
    if str(claims.get("email_verified")).lower() == "false":
        message = "Verify your e-mail address with your identity provider, then sign in again."
        raise MeetingError("UNAUTHORIZED", message)
    given = claims.get("given_name") and f"{claims['given_name']} {claims.get('family_name') or ''}"
    name = str(claims.get("name") or given or email).strip()[:255]
    return Person(email, name), attempt["return_to"]


def _verified_claims(code: str, attempt: dict[str, Any]) -> dict[str, Any]:
    client = _client()
    token = client.fetch_access_token(
        settings.OAUTH_REDIRECT_URL, code=code, code_verifier=attempt["verifier"]
    )
    required = {"aud": {"essential": True, "value": settings.OAUTH_CLIENT_ID}}
    if settings.OAUTH_ISSUER:
        required["iss"] = {"essential": True, "value": client.server_metadata["issuer"]}
    claims = dict(client.parse_id_token(token, attempt["nonce"], required, leeway=LEEWAY))
    if not claims.get("email") and client.server_metadata.get("userinfo_endpoint"):
        profile = client.userinfo(token=token)
        if profile.get("sub") == claims["sub"]:
            claims |= profile
    return claims


@cache
def _client() -> Any:
    # Imported on first use: it is large, and most deployments have no sign-in.
    from authlib.integrations.django_client import OAuth

    issuer = settings.OAUTH_ISSUER.rstrip("/")
    client = OAuth().register(
        "oidc",
        client_id=settings.OAUTH_CLIENT_ID,
        client_secret=settings.OAUTH_SECRET or None,
        authorize_url=settings.OAUTH_AUTH_URL or None,
        access_token_url=settings.OAUTH_TOKEN_URL or None,
        server_metadata_url=issuer and f"{issuer}/.well-known/openid-configuration",
        client_kwargs={
            "scope": settings.OAUTH_SCOPES,
            "code_challenge_method": "S256",
            "token_endpoint_auth_method": "client_secret_post" if settings.OAUTH_SECRET else "none",
            "default_timeout": _TIMEOUT,
        },
    )
    metadata = client.load_server_metadata()
    if issuer and metadata["issuer"].rstrip("/") != issuer:
        raise ValueError("Discovery names another issuer than OAUTH_ISSUER.")
    explicit = {
        "jwks_uri": settings.OAUTH_JWKS_URL,
        "userinfo_endpoint": settings.OAUTH_USERINFO_URL,
    }
    metadata |= {name: url for name, url in explicit.items() if url}
    metadata["id_token_signing_alg_values_supported"] = _ALGORITHMS
    return client


@receiver(setting_changed)
def _forget_client(**_: Any) -> None:
    _client.cache_clear()


@contextmanager
def _reporting_failure() -> Iterator[None]:
    if not settings.OAUTH_CLIENT_ID:
        raise MeetingError("INTERNAL_ERROR", "Sign-in is not set up. Set OAUTH_CLIENT_ID.")
    try:
        yield
    # Authlib passes on whatever its HTTP, JSON and JOSE libraries raise. All of it means no.
    except Exception as error:
        logger.warning("Sign-in failed: %s: %s", type(error).__name__, str(error)[:300])
        raise MeetingError("INTERNAL_ERROR", "Sign-in with the identity provider failed.") from None
