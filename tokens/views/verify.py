import time
from collections.abc import Mapping
from typing import Any

import msgspec
from django.http import HttpResponse
from drf_spectacular.utils import PolymorphicProxySerializer, extend_schema
from rest_framework.request import Request

from keys import usage
from keys.api import ERROR_REPLIES, Lane, SecretKeyView, json_reply
from keys.errors import invalid
from keys.grants import JoinPolicy, Permission, Source
from keys.network import normal_address
from keys.wire import Shape
from tokens.access import MAX_TOKEN_BODY_BYTES
from tokens.minting import turn_servers
from tokens.verification.authenticity import Genuine, authenticate
from tokens.verification.denial import DeniedError
from tokens.verification.verdict import Action, Question, as_token, in_force, permitted


class VerifyRequest(Shape, frozen=True):
    """A token, or a publishable key with the client's origin; and what it wants to do."""

    token: str | None = None
    key: str | None = None
    origin: str | None = None
    address: str | None = None
    action: Action | None = None
    room_id: str | None = None
    participant_id: str | int | None = None
    channel: str | None = None
    source: Source | None = None
    format: str | None = None


class Allowed(msgspec.Struct, rename="camel"):
    """What the token may do, cut down to its key."""

    allowed: bool
    format: str
    participant_id: str | None
    room_id: str | None
    name: str | None
    role: str | None
    token_id: str | None
    grant: dict[str, Any] | None
    is_viewer: bool
    join_policy: JoinPolicy
    channels: tuple[str, ...]
    permissions: tuple[Permission, ...]
    metadata: dict[str, Any] | str | None
    peer_metadata: Mapping[str, Any] | None
    expires_at: int


class Denied(msgspec.Struct, rename="camel"):
    allowed: bool
    code: str
    close_code: int | None
    message: str

    @classmethod
    def of(cls, denial: DeniedError) -> "Denied":
        return cls(False, denial.code, denial.close_code, denial.message)


_VERDICT = PolymorphicProxySerializer("Verdict", [Allowed, Denied], None, many=False)  # type: ignore[list-item]


class VerifyView(SecretKeyView):
    lane = Lane.QUICK
    max_body_bytes = MAX_TOKEN_BODY_BYTES

    @extend_schema(
        tags=["enforcing"],
        summary="Judge a token or a publishable key",
        request=VerifyRequest,
        responses={200: _VERDICT, **ERROR_REPLIES},
    )
    def post(self, request: Request) -> HttpResponse:
        asked = self.body(VerifyRequest)
        if (asked.token is None) == (asked.key is None):
            raise invalid("Give either a token, or a publishable key with its origin.", "token")
        try:
            return json_reply(self._allow(asked))
        except DeniedError as denial:
            return json_reply(Denied.of(denial))

    def _allow(self, asked: VerifyRequest) -> Allowed:
        caller, now = self.issuer, time.time()
        person = None if asked.participant_id is None else str(asked.participant_id)
        if asked.token is not None:
            token = authenticate(asked.token, caller.project, now, caller)
        else:
            address = normal_address(asked.address or "")
            token = as_token(asked.key or "", asked.origin, address, caller.project, now, person)
        question = Question(
            action=asked.action or "join",
            room=asked.room_id,
            participant=person,
            channel=asked.channel,
            source=asked.source,
            format=asked.format,
        )
        token = in_force(token, question)
        access = permitted(token, question)
        if token.issuer is not caller:
            usage.count_use(token.issuer, tokens=0)
        return Allowed(
            allowed=True,
            format=token.format.name,
            participant_id=access.participant or question.participant,
            room_id=access.room or question.room,
            name=access.name,
            role=token.role,
            token_id=token.token_id,
            grant=access.grant.as_json if access.grant else None,
            is_viewer=access.is_viewer,
            join_policy=access.join_policy,
            channels=access.channels,
            permissions=access.permissions,
            metadata=_metadata(token),
            peer_metadata=access.peer_metadata,
            expires_at=token.expires_at,
        )


def _metadata(token: Genuine) -> Any:
    """With the project's TURN servers for a channel token that brings none, as Metered does."""
    access = token.access
    if not token.format.uses_channels or (access.metadata or {}).get("iceServers") is not None:
        return access.metadata
    ice = turn_servers(token.issuer, access.participant or "", token.expires_at)
    return {**(access.metadata or {}), "iceServers": ice} if ice else access.metadata
