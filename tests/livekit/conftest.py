import pytest

from tests.livekit.stand_in import KEY, StandIn
from tests.support.api import VENDOR_SECRET, set_provider


@pytest.fixture
def stand_in():
    server = StandIn()
    yield server
    server.close()


@pytest.fixture
def livekit(project, stand_in):
    set_provider("livekit", "--url", stand_in.url, "--default")
    return stand_in


def connect_provider(server, *options):
    target = ("--project", "demo", "--format", "livekit", "--key-id", KEY, "--default")
    server.run("provider", "set", *target, "--secret-stdin", *options, stdin=VENDOR_SECRET)
