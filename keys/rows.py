"""Plain SQL for the request path, where building a queryset costs more than running it."""

from collections.abc import Sequence
from typing import Any

from django.db import DEFAULT_DB_ALIAS, connections


def fetch(sql: str, params: Sequence[Any]) -> list[tuple[Any, ...]]:
    with connections[DEFAULT_DB_ALIAS].cursor() as cursor:
        cursor.execute(sql, params)
        found: list[tuple[Any, ...]] = cursor.fetchall()
    return found


def release_connection() -> None:
    """Hand a PostgreSQL connection back to the pool. SQLite's stays open for its thread."""
    connection = connections[DEFAULT_DB_ALIAS]
    if connection.vendor != "sqlite" and not connection.in_atomic_block:
        connection.close()
