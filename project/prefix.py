"""Serving under a path such as /roomkey, from ROOMKEY_PATH_PREFIX or the server's SCRIPT_NAME."""

from wsgiref.types import WSGIEnvironment

from django.conf import settings
from django.contrib.staticfiles.storage import StaticFilesStorage
from django.urls import get_script_prefix


def split_off(environ: WSGIEnvironment) -> None:
    """Move the prefix from PATH_INFO to SCRIPT_NAME, whether or not a proxy has stripped it."""
    if prefix := settings.PATH_PREFIX:
        path = environ["PATH_INFO"]
        if not environ.get("SCRIPT_NAME"):
            environ["PATH_INFO"] = without(prefix, path)
        environ["SCRIPT_NAME"] = prefix


def without(prefix: str, path: str) -> str:
    return path.removeprefix(prefix) or "/" if f"{path}/".startswith(f"{prefix}/") else path


class StaticFiles(StaticFilesStorage):
    """Django works STATIC_URL out once, before any request has shown the prefix."""

    def url(self, name: str | None) -> str:
        return get_script_prefix().rstrip("/") + super().url(name)
