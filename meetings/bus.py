"""Publishing to NATS from a thread of its own, so that no request ever waits for it."""

import asyncio
import contextlib
import logging
import threading
import time
from typing import TYPE_CHECKING

from django.conf import settings

if TYPE_CHECKING:
    from nats.aio.client import Client

logger = logging.getLogger(__name__)

_TIMEOUT = 2
_RETRY_PAUSE = 0.5
# Clients also poll, and an old event, such as the end of a restarted meeting, would mislead.
_STALE_AFTER = 5
_MAX_QUEUED_EVENTS = 20_000


class Publisher:
    def __init__(self, url: str) -> None:
        self._servers = [server.strip() for server in url.split(",")]
        self._client: Client | None = None
        self._last_error: Exception | None = None
        self._queue: asyncio.Queue[tuple[float, str, list[bytes]]] = asyncio.Queue()
        self._queued_events = 0
        self._loop = asyncio.new_event_loop()
        run = self._loop.run_until_complete
        threading.Thread(target=run, args=(self._run(),), name="nats", daemon=True).start()

    def send(self, subject: str, payloads: list[bytes]) -> None:
        self._loop.call_soon_threadsafe(self._enqueue, subject, payloads)

    def _enqueue(self, subject: str, payloads: list[bytes]) -> None:
        if payloads := payloads[: _MAX_QUEUED_EVENTS - self._queued_events]:
            self._queued_events += len(payloads)
            self._queue.put_nowait((time.monotonic() + _STALE_AFTER, subject, payloads))

    async def _run(self) -> None:
        while True:
            deadline, subject, payloads = await self._queue.get()
            self._queued_events -= len(payloads)
            while time.monotonic() < deadline and not await self._publish(subject, payloads):
                await asyncio.sleep(_RETRY_PAUSE)

    async def _publish(self, subject: str, payloads: list[bytes]) -> bool:
        try:
            async with asyncio.timeout(_TIMEOUT):
                client = await self._connected()
                for payload in payloads:
                    await client.publish(subject, payload)
                await client.flush()
        # Whatever went wrong, this thread must live on.
        except Exception as error:
            cause = self._last_error or error
            logger.warning("NATS did not take an event. Check NATS_URL: %r", cause)
            await self._disconnect()
            return False
        return True

    async def _connected(self) -> "Client":
        from nats.aio.client import Client

        if self._client is None or not self._client.is_connected:
            self._client, self._last_error = Client(), None
            await self._client.connect(self._servers, allow_reconnect=False, error_cb=self._note)
        return self._client

    async def _disconnect(self) -> None:
        client, self._client = self._client, None
        if client:
            with contextlib.suppress(Exception):
                await asyncio.wait_for(client.close(), _TIMEOUT)

    async def _note(self, error: Exception) -> None:
        """The client keeps trying by itself, so _publish would see only its own time-out."""
        self._last_error = error


_publishers: dict[str, Publisher] = {}
_lock = threading.Lock()


def send(subject: str, payloads: list[bytes]) -> None:
    with _lock:
        if settings.NATS_URL not in _publishers:
            _publishers[settings.NATS_URL] = Publisher(settings.NATS_URL)
    _publishers[settings.NATS_URL].send(subject, payloads)
