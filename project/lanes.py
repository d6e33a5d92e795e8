"""The threads on which a worker runs the WSGI application."""

import asyncio
import logging
import threading
from queue import SimpleQueue
from typing import Any
from wsgiref.types import WSGIApplication, WSGIEnvironment

logger = logging.getLogger(__name__)

Reply = tuple[int, list[tuple[str, str]], bytes]


class Threads:
    """Like a ThreadPoolExecutor, but it can hand back up to `batch` replies at a time.

    Waking the event loop for each reply makes the threads fight over the GIL, which costs about
    a sixth of the rate. A batch is only for requests that never wait.
    """

    def __init__(
        self,
        application: WSGIApplication,
        loop: asyncio.AbstractEventLoop,
        count: int,
        batch: int = 1,
    ) -> None:
        self._application, self._loop, self._batch = application, loop, batch
        self._queue: SimpleQueue[tuple[WSGIEnvironment, asyncio.Future[Reply]]] = SimpleQueue()
        for _ in range(count):
            threading.Thread(target=self._work, daemon=True).start()

    @property
    def backlog(self) -> int:
        return self._queue.qsize()

    def run(self, environ: WSGIEnvironment) -> "asyncio.Future[Reply]":
        future: asyncio.Future[Reply] = self._loop.create_future()
        self._queue.put((environ, future))
        return future

    def _work(self) -> None:
        finished: list[tuple[asyncio.Future[Reply], Reply]] = []
        while True:
            environ, future = self._queue.get()
            if not future.cancelled():
                finished.append((future, self._call(environ)))
            if len(finished) >= self._batch or self._queue.empty():
                self._loop.call_soon_threadsafe(_resolve, finished)
                finished = []

    def _call(self, environ: WSGIEnvironment) -> Reply:
        head: list[Any] = []

        def start_response(*status_and_headers: Any) -> Any:
            head.extend(status_and_headers)

        try:
            chunks = self._application(environ, start_response)
            try:
                return int(head[0][:3]), head[1], b"".join(chunks)
            finally:
                if close := getattr(chunks, "close", None):
                    close()
        except Exception:
            logger.exception("A request failed outside its view.")
            return 500, [], b""


def _resolve(finished: list[tuple["asyncio.Future[Reply]", Reply]]) -> None:
    for future, reply in finished:
        if not future.cancelled():
            future.set_result(reply)
