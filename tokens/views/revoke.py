from typing import Annotated, Any

import msgspec
from django.http import HttpResponse
from drf_spectacular.utils import extend_schema
from rest_framework.request import Request

from keys.api import ERROR_REPLIES, Lane, SecretKeyView, json_reply
from keys.errors import invalid
from keys.wire import Shape
from tokens import scope
from tokens.formats.base import check_plain
from tokens.minting import MintReply
from tokens.models import Revocation
from tokens.request import MintRequest
from tokens.services import revocations


class RevocationRequest(Shape, frozen=True):
    """A tokenId alone, or a participantId, a roomId, or those two together."""

    token_id: str | None = None
    participant_id: str | int | None = None
    room_id: str | None = None
    block_for_sec: int | None = None
    reason: Annotated[str, msgspec.Meta(max_length=500)] | None = None


class RevocationReply(msgspec.Struct, rename="camel"):
    """onlyPatterns and sparedRoles show how the calling key's limits narrow the revocation."""

    id: int
    token_id: str | None
    participant_id: str | None
    room_id: str | None
    revoked_at: int
    blocked_until: int | None
    only_patterns: list[str] | None
    spared_roles: list[str]


class RoleChange(Shape, frozen=True):
    """For someone in a LiveKit call, name, metadata and attributes default to what they have."""

    role: str
    format: str | None = None
    name: Annotated[str, msgspec.Meta(max_length=256)] | None = None
    metadata: dict[str, Any] | str | None = None
    peer_metadata: dict[str, Any] | None = None
    attributes: dict[str, str] | None = None


class RevokingView(SecretKeyView):
    lane = Lane.REVOKING

    def revoke(self, asked: RevocationRequest) -> RevocationReply:
        person = None if asked.participant_id is None else str(asked.participant_id)
        # An empty id beside another target would silently widen the revocation.
        check_plain(person, "participantId")
        check_plain(asked.token_id, "tokenId")
        if asked.room_id is not None:
            scope.check_room(asked.room_id, self.issuer.key)
        draft = Revocation(
            token_id=asked.token_id or "",
            participant_id=person or "",
            room_id=asked.room_id or "",
            reason=asked.reason or "",
            **revocations.reach_of(self.issuer),
        )
        revocations.check_target(draft, asked.block_for_sec)
        stored = revocations.revoke(draft, self.actor, asked.block_for_sec)
        blocked_until = stored.blocked_until
        return RevocationReply(
            id=stored.pk,
            token_id=asked.token_id,
            participant_id=person,
            room_id=asked.room_id,
            revoked_at=int(stored.created_at.timestamp()),
            blocked_until=int(blocked_until.timestamp()) if blocked_until else None,
            only_patterns=stored.only_patterns,
            spared_roles=stored.spared_roles,
        )


class RevocationsView(RevokingView):
    @extend_schema(
        tags=["enforcing"],
        summary="Void the matching tokens issued until now",
        request=RevocationRequest,
        responses={201: RevocationReply, **ERROR_REPLIES},
    )
    def post(self, request: Request) -> HttpResponse:
        return json_reply(self.revoke(self.body(RevocationRequest)), 201)


class ParticipantView(RevokingView):
    @classmethod
    def lane_for(cls, body: bytes) -> Lane:
        # Only a role change has a body, and it may ask LiveKit for the person's profile.
        return Lane.OUTBOUND if body else Lane.REVOKING

    def initial(self, request: Request, *args: Any, **kwargs: Any) -> None:
        super().initial(request, *args, **kwargs)
        if request.path.count("/participants/") > 1:
            raise invalid("This path could name two people. Use /v1/revocations and mint anew.")

    @extend_schema(
        tags=["enforcing"],
        summary="Change a person's role, also during a call",
        request=RoleChange,
        responses={200: MintReply, **ERROR_REPLIES},
    )
    def patch(self, request: Request, room: str, participant: str) -> HttpResponse:
        change = msgspec.structs.asdict(self.body(RoleChange))
        wanted = MintRequest(room_id=room, participant_id=participant, **change)
        minted = revocations.change_role(wanted, self.issuer, self.actor)
        self.tokens_minted = 1
        return json_reply(minted.reply)

    @extend_schema(
        tags=["enforcing"],
        summary="Revoke a person in a room, and remove them from the call",
        responses={200: RevocationReply, **ERROR_REPLIES},
    )
    def delete(self, request: Request, room: str, participant: str) -> HttpResponse:
        return json_reply(self.revoke(RevocationRequest(participant_id=participant, room_id=room)))
