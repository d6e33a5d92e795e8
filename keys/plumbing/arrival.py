"""When the request that this thread is answering had fully arrived, if the server says so.

A query that started after that moment has seen every change that was complete when the request
was sent. So requests that waited in a queue together can share one query, and each of them still
meets every revocation that came before it.
"""

import time
from contextvars import ContextVar

clock = time.monotonic_ns
arrived_at: ContextVar[int | None] = ContextVar("arrived_at", default=None)


def is_known() -> bool:
    return arrived_at.get() is not None


def was_before(moment: int) -> bool:
    """Whether a query that started at `moment`, by `clock`, will do for this request."""
    arrived = arrived_at.get()
    return arrived is not None and arrived < moment


def microseconds_ago() -> int:
    arrived = arrived_at.get()
    return 0 if arrived is None else (clock() - arrived) // 1000
