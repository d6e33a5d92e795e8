import pytest

from tests.meetings.identity_provider import CLIENT_ID, CLIENT_SECRET, IdentityProvider
from tests.meetings.people import JWT_SECRET, Person


@pytest.fixture
def host(project, settings):
    settings.JWT_SECRET = JWT_SECRET
    return Person("host")


@pytest.fixture
def guest(host):
    return Person("guest")


@pytest.fixture
def waiting(host, guest):
    """The guest, in the waiting room of the host's meeting."""
    host.join(display_name="Hanna")
    guest.join(display_name="Gus")
    return guest


@pytest.fixture
def provider(host, settings):
    with IdentityProvider() as provider:
        settings.OAUTH_ISSUER, settings.COOKIE_SECURE = provider.url, False
        settings.OAUTH_CLIENT_ID, settings.OAUTH_SECRET = CLIENT_ID, CLIENT_SECRET
        settings.OAUTH_REDIRECT_URL = "http://testserver/login/callback"
        yield provider
        provider.shutdown()
