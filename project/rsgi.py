"""Granian's entry point. It receives each body before a thread is spent on the request.

A plain WSGI server reads bodies on its request threads, so a few slow clients could hold
them all. Here a slow client costs a coroutine, for a bounded time and in bounded memory.
"""

import asyncio
import io
import logging
import sys
import threading
from queue import SimpleQueue
from typing import Any
from wsgiref.types import WSGIEnvironment

from django.conf import settings
from granian.rsgi import HTTPProtocol, ProtocolClosed, Scope

from keys import background
from keys.api import Lane
from project import wsgi

logger = logging.getLogger(__name__)

BODY_SECONDS = 10
OUTBOUND_THREADS = 16
Reply = tuple[int, list[tuple[str, str]], bytes]


class Threads:
    """Runs the WSGI application, with less work a request than a ThreadPoolExecutor."""

    def __init__(self, loop: asyncio.AbstractEventLoop, threads: int) -> None:
        self._loop = loop
        self._queue: SimpleQueue[tuple[WSGIEnvironment, asyncio.Future[Reply]]] = SimpleQueue()
        for _ in range(threads):
            threading.Thread(target=self._work, daemon=True).start()

    def run(self, environ: WSGIEnvironment) -> "asyncio.Future[Reply]":
        reply: asyncio.Future[Reply] = self._loop.create_future()
        self._queue.put((environ, reply))
        return reply

    def _work(self) -> None:
        while True:
            environ, reply = self._queue.get()
            self._loop.call_soon_threadsafe(reply.set_result, _call_wsgi(environ))


class Server:
    def __rsgi_init__(self, loop: asyncio.AbstractEventLoop) -> None:
        sizes = {Lane.OUTBOUND: OUTBOUND_THREADS}
        self._lanes = {lane: Threads(loop, sizes.get(lane, settings.THREADS)) for lane in Lane}

    def __rsgi_del__(self, loop: asyncio.AbstractEventLoop) -> None:
        background.stop()

    async def __rsgi__(self, scope: Scope, protocol: HTTPProtocol) -> None:
        environ = _environ(scope)
        route = wsgi.application.route(environ["PATH_INFO"])
        limit = route.view_class.max_body_bytes if route else settings.DATA_UPLOAD_MAX_MEMORY_SIZE
        try:
            async with asyncio.timeout(BODY_SECONDS):
                body = await _receive(protocol, environ, limit)
        except (TimeoutError, ProtocolClosed):
            protocol.response_empty(408, [("Connection", "close")])
            return
        environ["wsgi.input"] = io.BytesIO(body)
        lane = route.view_class.lane_for(body) if route else Lane.GENERAL
        protocol.response_bytes(*await self._lanes[lane].run(environ))


async def _receive(protocol: HTTPProtocol, environ: WSGIEnvironment, limit: int) -> bytes:
    """A body over the limit is left unread; the application refuses it by its length."""
    body = b""
    if "HTTP_TRANSFER_ENCODING" in environ:
        async for chunk in protocol:
            body += chunk
            if len(body) > limit:
                break
        environ["CONTENT_LENGTH"] = str(len(body))
    elif 0 < int(environ.get("CONTENT_LENGTH", 0)) <= limit:
        body = await protocol()
    return body


def _environ(scope: Scope) -> WSGIEnvironment:
    host, _, port = scope.server.rpartition(":")
    environ: WSGIEnvironment = {
        "REQUEST_METHOD": scope.method,
        "PATH_INFO": scope.path.encode().decode("latin-1"),
        "QUERY_STRING": scope.query_string,
        "REMOTE_ADDR": scope.client.rpartition(":")[0].strip("[]"),
        "SERVER_NAME": host,
        "SERVER_PORT": port,
        "wsgi.url_scheme": scope.scheme,
        "wsgi.errors": sys.stderr,
    }
    for name, value in scope.headers.items():
        if "_" not in name:
            key = name.upper().replace("-", "_")
            key = key if key in ("CONTENT_TYPE", "CONTENT_LENGTH") else f"HTTP_{key}"
            environ[key] = f"{environ[key]},{value}" if key in environ else value
    return environ


def _call_wsgi(environ: WSGIEnvironment) -> Reply:
    head: list[Any] = []

    def start_response(*status_and_headers: Any) -> Any:
        head.extend(status_and_headers)

    try:
        chunks = wsgi.application(environ, start_response)
        try:
            return int(head[0][:3]), head[1], b"".join(chunks)
        finally:
            if close := getattr(chunks, "close", None):
                close()
    except Exception:
        logger.exception("A request failed outside its view.")
        return 500, [], b""


application = Server()
