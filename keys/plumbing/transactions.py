from collections.abc import Iterator
from contextlib import contextmanager

from django.db import connection, transaction


@contextmanager
def write_transaction() -> Iterator[None]:
    """`atomic`, for a transaction that may read before it writes.

    With Django's default settings, SQLite waits for another writer only if nothing has been read
    yet, and otherwise fails at once. So there this starts with a write that changes nothing.
    """
    with transaction.atomic():
        if connection.vendor == "sqlite" and not getattr(connection, "transaction_mode", None):
            with connection.cursor() as cursor:
                cursor.execute("UPDATE keys_project SET id = id WHERE FALSE")
        yield
