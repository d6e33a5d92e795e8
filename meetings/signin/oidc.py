"""Signing in through OpenID Connect: the code flow with PKCE, and a verified ID token."""

import hashlib
import logging
import secrets
from typing import Any
from urllib.parse import urlencode

from django.conf import settings
from django.views.decorators.debug import sensitive_variables
from jwt.utils import base64url_encode

from keys.plumbing import rows
from keys.plumbing.text import CONTROL_CHARACTERS, quoted
from meetings.errors import MeetingError
from meetings.signin import provider, tickets
from meetings.signin.sessions import Person, normal_email

logger = logging.getLogger(__name__)

_CHOOSE_AN_ACCOUNT = "select_account"
# Where providers put the address when they have no `email`.
_OTHER_ADDRESS_CLAIMS = ("preferred_username", "upn", "unique_name", "mail")


def begin(browser: str, return_to: str | None) -> str:
    """The provider's URL. Only the browser that holds the secret `browser` can finish."""
    metadata = provider.current().metadata
    state, nonce, verifier = (secrets.token_urlsafe(48) for _ in range(3))
    query = {
        "response_type": "code",
        "client_id": settings.OAUTH_CLIENT_ID,
        "redirect_uri": settings.OAUTH_REDIRECT_URL,
        "scope": settings.OAUTH_SCOPES,
        "state": state,
        "nonce": nonce,
        "code_challenge": base64url_encode(hashlib.sha256(verifier.encode()).digest()).decode(),
        "code_challenge_method": "S256",
    }
    # Some providers refuse a prompt that they do not know.
    offers_a_choice = _CHOOSE_AN_ACCOUNT in (metadata.get("prompt_values_supported") or ())
    if prompt := settings.OAUTH_PROMPT or (offers_a_choice and _CHOOSE_AN_ACCOUNT):
        query["prompt"] = prompt
    kept = {"nonce": nonce, "verifier": verifier, "return_to": return_to}
    tickets.store("state", f"{state} {browser}", kept)
    endpoint = metadata["authorization_endpoint"]
    return f"{endpoint}{'&' if '?' in endpoint else '?'}{urlencode(query)}"


def finish(
    browser: str, state: str, code: str, issuer: str | None = None
) -> tuple[Person, str | None]:
    """`issuer` is the callback's `iss` parameter, if it has one (RFC 9207)."""
    if (attempt := tickets.redeem("state", f"{state} {browser}")) is None:
        if not browser:
            logger.warning(
                "A sign-in came back without its cookie. OAUTH_REDIRECT_URL must be on the host "
                "where /login was opened, and plain HTTP needs COOKIE_SECURE=false."
            )
        message = "This sign-in has expired, was used, or began in another browser. Start again."
        if not browser and settings.COOKIE_SECURE:
            message += " Use an https:// address: over plain HTTP your browser drops the cookie."
        raise MeetingError("INTERNAL_ERROR", message, status=400)
    rows.release_connection()
    known = provider.current()
    if issuer and known.metadata.get("issuer") not in (None, issuer):
        raise provider.failure(f"The callback came from the issuer {quoted(issuer, 200)}.")
    claims = _verified_claims(known, code, attempt)
    email = _address(claims)
    given = claims.get("given_name") and f"{claims['given_name']} {claims.get('family_name') or ''}"
    name = CONTROL_CHARACTERS.sub("", str(claims.get("name") or given or email)).strip()[:255]
    return Person(email, name), attempt["return_to"]


def declined(browser: str, state: str, error: str, description: str | None) -> MeetingError:
    """The error for a callback that brings the provider's refusal."""
    if tickets.redeem("state", f"{state} {browser}") is None:
        # Anyone can write such a link, so its sentences must not appear on Roomkey's page.
        error, description = error.split()[0][:40] if error.strip() else "", None
    return provider.refusal(error, description)


@sensitive_variables()
def _verified_claims(
    known: provider.Provider, code: str, attempt: dict[str, Any]
) -> dict[str, Any]:
    tokens = known.exchange(code, attempt["verifier"])
    claims = known.verified(tokens["id_token"], required=("iss", "sub", "exp", "iat"))
    if claims.get("nonce") != attempt["nonce"]:
        raise provider.failure("The ID token has another nonce than this sign-in.")
    if claims.get("azp", settings.OAUTH_CLIENT_ID) != settings.OAUTH_CLIENT_ID:
        raise provider.failure("The ID token was issued to another client (azp).")
    if not claims.get(settings.OAUTH_EMAIL_CLAIM) and (
        profile := known.userinfo(tokens.get("access_token"))
    ):
        if profile.get("sub") != claims["sub"]:
            raise provider.failure("userinfo describes another subject than the ID token.")
        claims |= profile
    return claims


def _address(claims: dict[str, Any]) -> str:
    claim = settings.OAUTH_EMAIL_CLAIM
    if (email := normal_email(claims.get(claim))) is None:
        cure = "The operator should check OAUTH_SCOPES and OAUTH_EMAIL_CLAIM."
        if other := next((n for n in _OTHER_ADDRESS_CLAIMS if "@" in str(claims.get(n))), None):
            cure = f"If people cannot choose their {other}, the operator can set "
            cure += f"OAUTH_EMAIL_CLAIM={other}."
        raise _unauthorized(f"The identity provider gave no address in the claim {claim}. {cure}")
    # Some providers send the flag as a string.
    is_unverified = str(claims.get("email_verified")).lower() == "false"
    if is_unverified and not settings.OAUTH_TRUST_UNVERIFIED_EMAIL:
        raise _unauthorized(
            "The identity provider says email_verified: false. Verify your address there and sign "
            "in again. If people cannot choose their own addresses, the operator can set "
            "OAUTH_TRUST_UNVERIFIED_EMAIL=true."
        )
    return email


def _unauthorized(message: str) -> MeetingError:
    logger.warning("A sign-in was refused. %s", message)
    return MeetingError("UNAUTHORIZED", message)
