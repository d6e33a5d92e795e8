"""Getting the database ready, once, however many processes start together."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager

from django.conf import settings
from django.core.management import call_command
from django.db import connection

_ADVISORY_LOCK = int.from_bytes(b"roomkey")


@contextmanager
def setup_lock() -> Iterator[None]:
    if connection.vendor != "postgresql":
        with (settings.DATA_DIR / "setup.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield
        return
    with connection.cursor() as cursor:
        cursor.execute("SELECT pg_advisory_lock(%s)", [_ADVISORY_LOCK])
        try:
            yield
        finally:
            cursor.execute("SELECT pg_advisory_unlock(%s)", [_ADVISORY_LOCK])


def migrate() -> None:
    call_command("migrate", verbosity=0, interactive=False)


def migrate_if_empty() -> None:
    with setup_lock():
        if not connection.introspection.table_names():
            migrate()
