"""One worker: the application, and the jobs that run beside it."""

import os

import django

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "project.settings")
django.setup(set_prefix=False)

from keys import background  # noqa: E402
from project.application import Application  # noqa: E402

application = Application()
background.start()
