"""What `serve` runs. It receives each body before a thread is spent on the request.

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
import time
from collections.abc import Awaitable, Callable
from functools import lru_cache
from typing import Any
from wsgiref.types import WSGIEnvironment

from django.conf import settings

from keys import background, rows
from keys.api import Lane, database_unavailable, error_reply
from project.application import KEEP_CONNECTION
from project.lanes import Reply, Threads
from project.wsgi import application as wsgi

Message = dict[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]

BODY_SECONDS = 10
# A database that hangs gives no error to wait for, so quick routes give up by themselves.
QUICK_SECONDS = 3
_OUTBOUND_THREADS = 16
_BATCH = 16
_MAX_BACKLOG = 4096
# The tasks that wait for a body, and until when they may.
_receiving: dict[Any, float] = {}


class Server:
    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._live(receive, send)
            return
        status, headers, content = await self._answer(_environ(scope), receive)
        encoded = [(name.encode(), value.encode("latin-1")) for name, value in headers]
        await send({"type": "http.response.start", "status": status, "headers": encoded})
        await send({"type": "http.response.body", "body": content})

    async def _live(self, receive: Receive, send: Send) -> None:
        await receive()
        loop = asyncio.get_running_loop()
        _let_threads_finish_their_turn()
        # With SQLite and no Redis nothing on the quick lane waits, and one thread is fastest.
        self._quick_may_wait = not rows.IS_SQLITE or bool(settings.REDIS_URL)
        quick = (settings.THREADS, 1) if self._quick_may_wait else (1, _BATCH)
        self._lanes = {
            Lane.LIVENESS: Threads(wsgi, loop, 1),
            Lane.QUICK: Threads(wsgi, loop, *quick),
            Lane.GENERAL: Threads(wsgi, loop, settings.THREADS),
            Lane.OUTBOUND: Threads(wsgi, loop, _OUTBOUND_THREADS),
        }
        _stop_with_parent(loop)
        _drop_slow_bodies(loop)
        # Scanning what start-up made would be the slowest requests' whole delay.
        gc.freeze()
        await send({"type": "lifespan.startup.complete"})
        await receive()
        background.stop()
        await send({"type": "lifespan.shutdown.complete"})

    async def _answer(self, environ: WSGIEnvironment, receive: Receive) -> Reply:
        route = wsgi.route(environ)
        limit = route.view_class.max_body_bytes if route else settings.DATA_UPLOAD_MAX_MEMORY_SIZE
        try:
            body = await _body(environ, receive, limit)
        except (TimeoutError, EOFError) as error:
            return 408 if isinstance(error, TimeoutError) else 400, [("Connection", "close")], b""
        environ["wsgi.input"] = io.BytesIO(body)
        lane = route.view_class.lane_for(body) if route else Lane.GENERAL
        if lane is Lane.QUICK and self._quick_may_wait:
            return await _within_deadline(self._lanes[lane], environ)
        return await self._lanes[lane].run(environ)


async def _body(environ: WSGIEnvironment, receive: Receive, limit: int) -> bytes:
    """A body over the limit is left unread; the application refuses it by its length."""
    declared = int(environ.get("CONTENT_LENGTH", 0))
    if "HTTP_TRANSFER_ENCODING" not in environ and not 0 < declared <= limit:
        return b""
    body, more = bytearray(), True
    task = asyncio.current_task()
    _receiving[task] = time.monotonic() + BODY_SECONDS
    try:
        while more and len(body) <= limit:
            message = await receive()
            if message["type"] != "http.request":
                raise EOFError
            body += message["body"]
            more = message["more_body"]
    except asyncio.CancelledError:
        if task in _receiving:
            raise
        raise TimeoutError from None
    finally:
        _receiving.pop(task, None)
    environ["CONTENT_LENGTH"] = str(len(body))
    return bytes(body)


def _drop_slow_bodies(loop: asyncio.AbstractEventLoop) -> None:
    """One sweep a second, because a timer for each request costs a twentieth of the rate."""
    now = time.monotonic()
    for task in [task for task, deadline in _receiving.items() if deadline < now]:
        del _receiving[task]
        task.cancel()
    loop.call_later(1, _drop_slow_bodies, loop)


async def _within_deadline(threads: Threads, environ: WSGIEnvironment) -> Reply:
    environ[KEEP_CONNECTION] = True
    if threads.backlog < _MAX_BACKLOG:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(QUICK_SECONDS):
                return await threads.run(environ)
    reply = error_reply(database_unavailable("No answer in time."))
    return reply.status_code, list(reply.items()), reply.content


def _let_threads_finish_their_turn() -> None:
    """Linux lets a woken thread preempt the GIL's holder, only for it to wait for the GIL.

    Threads started from here on inherit a policy with the same share of the CPU, but without that.
    """
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def _stop_with_parent(loop: asyncio.AbstractEventLoop) -> None:
    """A worker that outlived a killed `serve` would keep the port from its successor."""
    if parent := multiprocessing.parent_process():

        def stop() -> None:
            loop.remove_reader(parent.sentinel)
            os.kill(os.getpid(), signal.SIGTERM)

        loop.add_reader(parent.sentinel, stop)


def _environ(scope: Message) -> WSGIEnvironment:
    environ: WSGIEnvironment = {
        "REQUEST_METHOD": scope["method"],
        "PATH_INFO": scope["path"].encode().decode("latin-1"),
        "QUERY_STRING": scope["query_string"].decode("latin-1"),
        "REMOTE_ADDR": scope["client"][0],
        "SERVER_NAME": scope["server"][0],
        "SERVER_PORT": scope["server"][1],
        "wsgi.url_scheme": scope["scheme"],
        "wsgi.errors": sys.stderr,
    }
    for name, raw in scope["headers"]:
        if key := _environ_key(name):
            value, separator = raw.decode("latin-1"), "; " if key == "HTTP_COOKIE" else ","
            environ[key] = environ[key] + separator + value if key in environ else value
    return environ


@lru_cache(maxsize=128)
def _environ_key(name: bytes) -> str | None:
    # X_Forwarded_For would otherwise pass for the header that a proxy vouches for.
    if b"_" in name:
        return None
    key = name.decode().upper().replace("-", "_")
    return key if key in ("CONTENT_TYPE", "CONTENT_LENGTH") else f"HTTP_{key}"


application = Server()
