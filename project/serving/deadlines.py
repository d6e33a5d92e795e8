"""Time limits that share one timer. A timer for each request costs a twentieth of the rate."""

import asyncio
import time
from collections.abc import Awaitable
from typing import Any, TypeVar

T = TypeVar("T")

_SWEEP_SECONDS = 0.25


class Deadlines:
    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop
        # The tasks that wait, and until when they may.
        self._waiting: dict[Any, float] = {}
        self._cancel_late_ones()

    async def within(self, seconds: float, work: Awaitable[T]) -> T:
        """Like `asyncio.wait_for`, but the TimeoutError may be a moment late. It does not nest."""
        task = asyncio.current_task(self._loop)
        self._waiting[task] = time.monotonic() + seconds
        try:
            return await work
        except asyncio.CancelledError:
            if task in self._waiting:
                raise
            raise TimeoutError from None
        finally:
            self._waiting.pop(task, None)

    def _cancel_late_ones(self) -> None:
        now = time.monotonic()
        for task in [task for task, deadline in self._waiting.items() if deadline < now]:
            del self._waiting[task]
            task.cancel()
        self._loop.call_later(_SWEEP_SECONDS, self._cancel_late_ones)
