import pytest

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
