"""The decision of /v1/verify, for a reverse proxy."""

import re
import time
from urllib.parse import quote, unquote_plus

from django.http import HttpResponse
from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework.request import Request

from keys import lookup, usage
from keys.api import Error, JsonView, Lane, empty_reply, json_reply
from keys.authentication import bearer_value
from keys.network import client_address
from keys.text import CONTROL_CHARACTERS
from tokens.access import Access
from tokens.verification.authenticity import authenticate
from tokens.verification.denial import Cause, DeniedError
from tokens.verification.narrowing import claims_too_much
from tokens.verification.verdict import Question, as_token, judge
from tokens.views.verify import Denied

_URI_HEADERS = ("HTTP_X_ORIGINAL_URI", "HTTP_X_FORWARDED_URI")
_CREDENTIAL_NAMES = ("access_token", "token", "key")


class GateView(JsonView):
    lane = Lane.QUICK

    @extend_schema(
        tags=["enforcing"],
        summary="Judge a connection for nginx, Caddy or Traefik",
        description="Reads access_token, token or key from the query in X-Original-URI or "
        "X-Forwarded-Uri, or a Bearer header.",
        parameters=[
            OpenApiParameter("X-Original-URI", str, "header"),
            OpenApiParameter("format", str, description="Accept only this format."),
            OpenApiParameter("roomId", str, description="Accept only tokens for this room."),
        ],
        responses={204: None, 401: Denied, 403: Denied, 404: Error, 503: Error},
    )
    def get(self, request: Request, project: str) -> HttpResponse:
        try:
            access = _admit(request, project)
        except DeniedError as denial:
            if denial.cause in (Cause.ROOM, Cause.PARTICIPANT, Cause.PERMISSION):
                return json_reply(Denied.of(denial), 403)
            reply = json_reply(Denied.of(denial), 401)
            reply["WWW-Authenticate"] = "Bearer"
            return reply
        reply = empty_reply(204)
        reply["X-Roomkey-Participant"] = quote(access.participant or "", safe="@")
        reply["X-Roomkey-Room"] = quote(access.room or "")
        reply["X-Roomkey-Join-Policy"] = access.join_policy.mode
        return reply


def _admit(request: Request, slug: str) -> Access:
    credential, now = _credential(request), time.time()
    if (project := lookup.project_by_slug(slug)) is None:
        raise DeniedError(Cause.KEY, "There is no such project.")
    if credential.startswith("pk_live_"):
        origin = request.META.get("HTTP_ORIGIN")
        token = as_token(credential, origin, client_address(request), project, now)
    else:
        token = authenticate(credential, project, now)
    room = request.query_params.get("roomId")
    if room and CONTROL_CHARACTERS.search(room):
        raise DeniedError(Cause.ROOM, "roomId holds a control character.")
    access = judge(token, Question(room=room, format=request.query_params.get("format")))
    # The server behind the proxy reads the token itself, and would not know it was cut down.
    if claims_too_much(token, access):
        raise DeniedError(Cause.PERMISSION, "The token claims more than its key or role allows.")
    usage.count_use(token.issuer, tokens=0)
    return access


def _credential(request: Request) -> str:
    """The only credential. With two, the server might pick another than the one judged here."""
    found = {bearer_value(request.META.get("HTTP_AUTHORIZATION", ""))}
    for header in _URI_HEADERS:
        # Wider than any server's parser, so that none finds a credential that is missed here.
        for pair in re.split(r"[?&;#]", request.META.get(header, ""))[1:]:
            name, _, value = pair.partition("=")
            if unquote_plus(name).lower() in _CREDENTIAL_NAMES:
                found.add(unquote_plus(value))
    credentials = list(filter(None, found))
    if len(credentials) != 1:
        problem = "two different credentials" if credentials else "no credential"
        raise DeniedError(Cause.TOKEN, f"The request carries {problem}.")
    return credentials[0]
