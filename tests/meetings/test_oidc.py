"""Sign-in against a provider that misbehaves."""

import time

import pytest

from tests.meetings.identity_provider import CLIENT_ID, CLIENT_SECRET, IdentityProvider
from tests.support.api import in_process


@pytest.fixture
def provider(host, settings):
    with IdentityProvider() as provider:
        settings.OAUTH_ISSUER, settings.COOKIE_SECURE = provider.url, False
        settings.OAUTH_CLIENT_ID, settings.OAUTH_SECRET = CLIENT_ID, CLIENT_SECRET
        settings.OAUTH_REDIRECT_URL = "http://testserver/login/callback"
        yield provider
        provider.shutdown()


def signed_in_as(provider):
    browser = in_process()
    provider.sign_in(browser)
    return browser.get("/profile").json()["result"].get("email")


@pytest.mark.parametrize(
    "claims",
    [
        {"iss": "https://another.example.com"},
        {"aud": "another-client", "azp": CLIENT_ID},
        {"nonce": "another"},
        {"exp": int(time.time()) - 3600},
    ],
    ids=lambda claims: next(iter(claims)),
)
def test_an_id_token_that_was_not_made_for_this_sign_in_is_refused(provider, claims):
    assert signed_in_as(provider) == "ann@example.com"
    provider.claims |= claims
    assert signed_in_as(provider) is None


def test_userinfo_counts_only_for_the_same_subject(provider):
    provider.claims = {}
    for subject, expected in (("u1", "ann@example.com"), ("u2", None)):
        provider.userinfo = {"sub": subject, "email": "ann@example.com"}
        assert signed_in_as(provider) == expected


def test_discovery_must_name_the_configured_issuer(provider):
    provider.metadata = {"issuer": "https://another.example.com"}
    assert "Location" not in in_process().get("/login").headers
