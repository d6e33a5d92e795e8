"""The `roomkey` command, and `manage.py`."""

import os
import sys
from importlib import import_module

from django.core.exceptions import ImproperlyConfigured
from django.core.management import execute_from_command_line


def main() -> None:
    try:
        import_module(os.environ.setdefault("DJANGO_SETTINGS_MODULE", "project.settings"))
    except (ImproperlyConfigured, OSError) as error:
        sys.exit(f"Roomkey cannot start: {error}")
    execute_from_command_line()
