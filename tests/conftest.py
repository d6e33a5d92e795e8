import pytest
from hypothesis import HealthCheck, settings

from keys import ratelimit, usage
from keys.models import Project
from tests.support.api import command, new_key
from tests.support.server import Roomkey

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _fresh_worker(monkeypatch):
    """Forget what a worker keeps in memory between requests."""
    ratelimit.limiter.cache_clear()
    monkeypatch.setattr(usage, "_buffer", usage._Buffer())


@pytest.fixture
def project(db):
    command("project", "create", "demo")
    return Project.objects.get(slug="demo")


@pytest.fixture
def backend(project):
    return new_key()


@pytest.fixture
def webpage(project):
    return new_key(kind="publishable")


@pytest.fixture
def roomkey(tmp_path):
    """Makes real servers, not yet started, and stops them afterwards."""
    made = []

    def make(**options):
        made.append(Roomkey(tmp_path / f"roomkey{len(made)}", **options))
        return made[-1]

    yield make
    for server in made:
        server.stop()
