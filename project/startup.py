"""Starting Django, with an operator's mistake as one line and not as a traceback."""

import os
import sys
from importlib import import_module
from typing import TYPE_CHECKING

import django
from django.conf import settings
from django.core import checks
from django.core.exceptions import ImproperlyConfigured
from django.db import connection

if TYPE_CHECKING:
    from project.application import Application


def load_settings() -> None:
    try:
        import_module(os.environ.setdefault("DJANGO_SETTINGS_MODULE", "project.settings"))
    except (ImproperlyConfigured, OSError) as error:
        sys.exit(f"Roomkey cannot start: {error}")


def start_worker() -> "Application":
    load_settings()
    django.setup(set_prefix=False)
    # Another server than `serve` runs no checks by itself.
    for found in checks.run_checks(tags=["roomkey"]):
        if found.is_serious():
            sys.exit(f"Roomkey cannot start: {found.msg} {found.hint}")
    if settings.DATABASE_POOL:
        connection.settings_dict["OPTIONS"]["pool"] = settings.DATABASE_POOL

    from keys import background
    from project.application import Application

    application = Application()
    background.start()
    return application
