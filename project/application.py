"""The WSGI application: JSON routes go straight to their views, pages through Django.

JSON routes need no middleware, cookies or signals, which together cost more than a mint.
"""

import logging
import re
import secrets
import time
from collections.abc import Callable, Iterable
from http import HTTPStatus
from typing import Any, NamedTuple
from wsgiref.types import StartResponse, WSGIEnvironment

from django.conf import settings
from django.core.handlers.wsgi import WSGIHandler, WSGIRequest
from django.http import HttpResponse
from django.urls import Resolver404, get_resolver, set_script_prefix

from keys import ratelimit, rows
from keys.api import JsonView
from project import api_urls, logs, metrics, prefix

logger = logging.getLogger("roomkey.request")

# Set by a server whose thread serves only quick routes, so may keep its pooled connection.
KEEP_CONNECTION = "roomkey.keep_connection"
_ROUTE = "roomkey.route"
_STATUS_LINES = {status.value: f"{status.value} {status.phrase}" for status in HTTPStatus}
_REQUEST_ID = re.compile(r"[\w.-]{1,64}", re.ASCII)
_FORM_TYPE = re.compile(r"""[\w/+-]+(; ?boundary="?[\w'()+,./:=?-]+"?)?""", re.ASCII)
_PAGES = "page"


class Route(NamedTuple):
    view: Callable[..., HttpResponse]
    kwargs: dict[str, Any]
    name: str
    view_class: type[JsonView]


class Application:
    def __init__(self) -> None:
        self._pages = WSGIHandler()
        self._resolver = get_resolver(api_urls.__name__)
        self._fixed_routes: dict[str, Route] = {}
        # Now, because its lazy imports fail when several requests set them off at once.
        ratelimit.limiter(settings.REDIS_URL)

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        started = time.perf_counter()
        request_id = environ.get("HTTP_X_REQUEST_ID", "")
        if not (request_id and _REQUEST_ID.fullmatch(request_id)):
            request_id = secrets.token_hex(8)
        logs.request_id.set(request_id)
        route = self.route(environ)

        def respond(status: str, headers: list[tuple[str, str]], *error: Any) -> Any:
            name = route.name if route else _PAGES
            _observe(environ, name, int(status[:3]), time.perf_counter() - started)
            return start_response(status, [*headers, ("X-Request-Id", request_id)], *error)

        # Django obeys a content type's parameters, and fails on odd ones. Forms need only one.
        content_type = environ.pop("CONTENT_TYPE", "")
        if route is None:
            if form := _FORM_TYPE.match(content_type):
                environ["CONTENT_TYPE"] = form[0]
            return self._pages(environ, respond)
        if script_name := environ.get("SCRIPT_NAME"):
            set_script_prefix(script_name)
        request = WSGIRequest(environ)
        # Put back once Django has passed it over, since the gate judges it.
        environ["CONTENT_TYPE"] = content_type
        try:
            reply = route.view(request, **route.kwargs)
        finally:
            if KEEP_CONNECTION not in environ:
                rows.release_connection()
        cookies = [("Set-Cookie", cookie.OutputString()) for cookie in reply.cookies.values()]
        respond(_STATUS_LINES[reply.status_code], [*reply.items(), *cookies])
        return [reply.content]

    def route(self, environ: WSGIEnvironment) -> Route | None:
        """The request's JSON route. It is kept, since a server asks first to choose a lane."""
        if _ROUTE not in environ:
            prefix.split_off(environ)
            environ[_ROUTE] = self._resolve(environ["PATH_INFO"])
        route: Route | None = environ[_ROUTE]
        return route

    def _resolve(self, path: str) -> Route | None:
        """With or without a trailing slash."""
        if route := self._fixed_routes.get(path):
            return route
        text = path.encode("latin-1").decode(errors="replace")
        try:
            match = self._resolver.resolve(text.removesuffix("/"))
        except Resolver404:
            return None
        route = Route(match.func, match.kwargs, f"/{match.route}", vars(match.func)["view_class"])
        if not match.kwargs:
            self._fixed_routes[path] = route
        return route


def _observe(environ: WSGIEnvironment, route: str, status: int, seconds: float) -> None:
    metrics.observe_request(route, status, seconds)
    if status >= 400 or settings.ACCESS_LOG:
        # Never the query string: the gate and sign-in links carry credentials there.
        fields = {
            "method": environ["REQUEST_METHOD"],
            "path": environ["PATH_INFO"][:300],
            "status": status,
            "ms": round(seconds * 1000, 1),
        }
        logger.info("request", extra={"fields": fields})
