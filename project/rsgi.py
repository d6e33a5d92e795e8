"""Granian's entry point. It receives each body before a thread is spent on the request.

A plain WSGI server reads bodies on its request threads, so a few slow clients could hold
them all. Here a slow client costs a coroutine, for a bounded time and in bounded memory.
"""

import asyncio
import contextlib
import gc
import io
import multiprocessing
import os
import signal
import sys
from wsgiref.types import WSGIEnvironment

from django.conf import settings
from granian.rsgi import HTTPProtocol, ProtocolClosed, Scope

from keys import background, rows
from keys.api import Lane, database_unavailable, error_reply
from project.application import KEEP_CONNECTION
from project.lanes import Reply, Threads
from project.wsgi import application as wsgi

BODY_SECONDS = 10
# A database that hangs gives no error to wait for, so quick routes give up by themselves.
QUICK_SECONDS = 3
_OUTBOUND_THREADS = 16
_BATCH = 16
_MAX_BACKLOG = 4096


class Server:
    def __rsgi_init__(self, loop: asyncio.AbstractEventLoop) -> None:
        # With SQLite and no Redis nothing on the quick lane waits, and one thread is fastest.
        self._quick_may_wait = not rows.IS_SQLITE or bool(settings.REDIS_URL)
        quick = (settings.THREADS, 1) if self._quick_may_wait else (1, _BATCH)
        self._lanes = {
            Lane.QUICK: Threads(wsgi, loop, *quick),
            Lane.GENERAL: Threads(wsgi, loop, settings.THREADS),
            Lane.OUTBOUND: Threads(wsgi, loop, _OUTBOUND_THREADS),
        }
        _stop_with_parent(loop)
        # DRF's views are cyclic garbage; collect it seldom, and never scan what start-up made.
        gc.freeze()
        gc.set_threshold(10_000)

    def __rsgi_del__(self, loop: asyncio.AbstractEventLoop) -> None:
        background.stop()

    async def __rsgi__(self, scope: Scope, protocol: HTTPProtocol) -> None:
        environ = _environ(scope)
        route = wsgi.route(environ["PATH_INFO"])
        limit = route.view_class.max_body_bytes if route else settings.DATA_UPLOAD_MAX_MEMORY_SIZE
        try:
            async with asyncio.timeout(BODY_SECONDS):
                body = await _receive(protocol, environ, limit)
        except (TimeoutError, ProtocolClosed):
            protocol.response_empty(408, [("Connection", "close")])
            return
        environ["wsgi.input"] = io.BytesIO(body)
        lane = route.view_class.lane_for(body) if route else Lane.GENERAL
        if lane is Lane.QUICK and self._quick_may_wait:
            reply = await _within_deadline(self._lanes[lane], environ)
        else:
            reply = await self._lanes[lane].run(environ)
        protocol.response_bytes(*reply)


async def _within_deadline(threads: Threads, environ: WSGIEnvironment) -> Reply:
    environ[KEEP_CONNECTION] = True
    if threads.backlog < _MAX_BACKLOG:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(QUICK_SECONDS):
                return await threads.run(environ)
    reply = error_reply(database_unavailable("No answer in time."))
    return reply.status_code, list(reply.items()), reply.content


def _stop_with_parent(loop: asyncio.AbstractEventLoop) -> None:
    """A worker that outlived a killed `serve` would keep the port from its successor."""
    if parent := multiprocessing.parent_process():

        def stop() -> None:
            loop.remove_reader(parent.sentinel)
            os.kill(os.getpid(), signal.SIGTERM)

        loop.add_reader(parent.sentinel, stop)


async def _receive(protocol: HTTPProtocol, environ: WSGIEnvironment, limit: int) -> bytes:
    """A body over the limit is left unread; the application refuses it by its length."""
    body = b""
    if "HTTP_TRANSFER_ENCODING" in environ:
        received = bytearray()
        async for chunk in protocol:
            received += chunk
            if len(received) > limit:
                break
        body = bytes(received)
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


application = Server()
