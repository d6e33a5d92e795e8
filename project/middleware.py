from collections.abc import Callable

from django.conf import settings
from django.http import HttpRequest, HttpResponseBase

from keys.origins import origin_of
from project import json_routes

Handler = Callable[[HttpRequest], HttpResponseBase]

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "connect-src 'self'; base-uri 'none'; frame-ancestors 'none'; form-action 'self'"
)


def json_routes_skip_the_rest(get_response: Handler) -> Handler:
    """Probes, proxies and backends call these by any host name, and also over plain HTTP."""

    def middleware(request: HttpRequest) -> HttpResponseBase:
        route = request.META.get(json_routes.IN_ENVIRON) or json_routes.find(request.path_info)
        return route.view(request, **route.kwargs) if route else get_response(request)

    return middleware


def content_security_policy(get_response: Handler) -> Handler:
    # Browsers apply form-action to the redirect that hands a person to the call app.
    policy = f"{_POLICY} {origin_of(settings.MEETINGS_CALL_URL) or ''}".strip()

    def middleware(request: HttpRequest) -> HttpResponseBase:
        response = get_response(request)
        response.setdefault("Content-Security-Policy", policy)
        return response

    return middleware
