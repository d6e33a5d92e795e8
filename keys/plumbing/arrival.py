"""When the request that this thread is answering had fully arrived, if the server says so.

A query that started after that moment has seen every change that was complete when the request
was sent. So requests that waited in a queue together can share one query, and each of them still
meets every revocation that came before it.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

clock = time.monotonic_ns
arrived_at: ContextVar[int | None] = ContextVar("arrived_at", default=None)
# A query that takes longer may be on a dead connection, and then is not worth the wait.
_PATIENCE_SECONDS = 0.02


def is_known() -> bool:
    return arrived_at.get() is not None


def was_before(moment: int) -> bool:
    """Whether a query that started at `moment`, by `clock`, will do for this request."""
    arrived = arrived_at.get()
    return arrived is not None and arrived < moment


def microseconds_ago() -> int:
    arrived = arrived_at.get()
    return 0 if arrived is None else (clock() - arrived) // 1000


class Turns:
    """Threads that want the same rows take turns, since the first one's query may do for all."""

    def __init__(self) -> None:
        self._locks: dict[int, threading.Lock] = {}

    @contextmanager
    def for_project(self, project_pk: int) -> Iterator[None]:
        lock = self._locks.setdefault(project_pk, threading.Lock())
        has_turn = is_known() and lock.acquire(timeout=_PATIENCE_SECONDS)
        try:
            yield
        finally:
            if has_turn:
                lock.release()
