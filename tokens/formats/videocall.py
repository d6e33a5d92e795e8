"""The room access token of videocall.rs."""

import re
from collections.abc import Mapping
from typing import Any

import msgspec

from keys.errors import invalid
from keys.grants import NO_RIGHTS
from keys.patterns import MAX_NAME_BYTES
from keys.wire import parse
from tokens.access import Access
from tokens.formats.base import (
    MEDIA_FIELDS,
    SERVICES,
    UNLIMITED_MEDIA,
    Claims,
    Format,
    unlimited_grant,
)

ISSUER = "videocall-meeting-backend"
SYSTEM_IDENTITY = "system-&^%$#@!"
ROOM = re.compile(r"[A-Za-z0-9_-]+")
# As long as the longest room, so that no meeting and no key can ever name a lobby.
_LOBBY_PREFIX = "lobby".ljust(MAX_NAME_BYTES, "-")


def lobby_of(room: str) -> str:
    """Where observers wait. In the room itself the media server would send them its media."""
    return _LOBBY_PREFIX + room


class _Claims(msgspec.Struct):
    iss: str
    sub: str
    room: str
    room_join: bool
    is_host: bool
    display_name: str
    observer: bool = False


class Videocall(Format):
    name = "videocall"
    label = "videocall.rs"
    marker = "room_join"
    carries = MEDIA_FIELDS | {"name"}
    default_lifetime = 600
    needs_room = True
    generates_participant = True
    names_signer = False
    always_grants = UNLIMITED_MEDIA
    leaves_out = (*SERVICES, "isViewer")

    def claims(self, access: Access, signer_id: str) -> Claims:
        if not ROOM.fullmatch(access.room or ""):
            raise invalid("A videocall room holds only A-Z, a-z, 0-9, _ and -.", "roomId")
        if access.participant == SYSTEM_IDENTITY:
            raise invalid("videocall.rs reserves this identity for itself.", "participantId")
        # No `name` claim: beside `iat` it would make this a valid sign-in token.
        return {
            "iss": ISSUER,
            "sub": access.participant,
            "room": lobby_of(access.room or "") if access.observer else access.room,
            "room_join": not access.observer,
            "is_host": bool(access.grant and access.grant.can_moderate),
            "display_name": access.name or access.participant,
            "observer": access.observer,
        }

    def read(self, claims: Claims) -> Access:
        typed = parse(claims, _Claims)
        if typed.iss != ISSUER or not ROOM.fullmatch(typed.room):
            raise invalid("Its issuer or its room is not one that videocall.rs accepts.")
        if not (typed.room_join or typed.observer):
            raise invalid("It does not grant room_join.")
        return Access(
            room=typed.room.removeprefix(_LOBBY_PREFIX) if typed.observer else typed.room,
            participant=typed.sub,
            name=typed.display_name,
            grant=NO_RIGHTS if typed.observer else unlimited_grant(moderator=typed.is_host),
            observer=typed.observer,
        )

    def signer_id(self, header: Mapping[str, Any], claims: Claims) -> object:
        return header.get("kid")
