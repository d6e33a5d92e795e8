from collections.abc import Callable

from django.conf import settings
from django.http import HttpRequest, HttpResponseBase

from keys.origins import origin_of
from project import json_routes
from tokens.formats.call_view import sources_needed_by

Handler = Callable[[HttpRequest], HttpResponseBase]

_POLICY = {
    **dict.fromkeys(("default-src", "base-uri", "frame-ancestors"), "'none'"),
    **dict.fromkeys(("script-src", "style-src", "connect-src", "form-action"), "'self'"),
    "img-src": "'self' data:",
}


def json_routes_skip_the_rest(get_response: Handler) -> Handler:
    """Probes, proxies and backends call these by any host name, and also over plain HTTP."""

    def middleware(request: HttpRequest) -> HttpResponseBase:
        route = request.META.get(json_routes.IN_ENVIRON) or json_routes.find(request.path_info)
        return route.view(request, **route.kwargs) if route else get_response(request)

    return middleware


def content_security_policy(get_response: Handler) -> Handler:
    # Browsers apply form-action to the redirect that hands a person to the call app.
    call_app = {"form-action": origin_of(settings.MEETINGS_CALL_URL) or ""}

    def middleware(request: HttpRequest) -> HttpResponseBase:
        response = get_response(request)
        more = {**call_app, **sources_needed_by(response)}
        parts = (f"{name} {own} {more.get(name, '')}".strip() for name, own in _POLICY.items())
        response.setdefault("Content-Security-Policy", "; ".join(parts))
        return response

    return middleware
