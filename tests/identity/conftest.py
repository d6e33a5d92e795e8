import pytest

from keys.identity.signing_keys import signing_keys
from tests.identity.app import App, set_idp, tied_key


@pytest.fixture
def app():
    signing_keys.cache_clear()
    server = App()
    yield server
    server.close()


@pytest.fixture
def define(project, app, tmp_path):
    """Stores the app's identity provider, with these changes."""
    return lambda **changes: set_idp(tmp_path, app.definition(**changes))


@pytest.fixture
def key(define):
    define()
    return tied_key()
