"""Tracing a connected participant back to the mint that let them in."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from msgspec.structs import replace

from keys.state import Issuer, ProjectState
from keys.text import CONTROL_CHARACTERS
from tokens import stamps, voiding
from tokens.access import Access, Stamp
from tokens.formats import FORMATS, LiveKit
from tokens.livekit.client import Participant
from tokens.models.revocation import MAX_TARGET_LENGTH
from tokens.service_key import issuer_by_id, issuer_in
from tokens.verification.authenticity import role_within_key, stamp_holder

_PERMISSIONS = {
    "canPublish": "can_publish",
    "canSubscribe": "can_subscribe",
    "canPublishData": "can_publish_data",
    "canPublishSources": "can_publish_sources",
}


@dataclasses.dataclass(frozen=True)
class Presence:
    """Without a stamp whose seal holds, the time of the token is unknown and counts as earlier."""

    participant: Participant
    holder: voiding.Holder
    issuer: Issuer | None = None
    stamp: Stamp | None = None
    # The keys that the stamp names. Even with a broken seal they count against its holder.
    key_ids: tuple[str, ...] = ()
    # Who else this may be, when nothing says whether a # in the identity is LiveKit's.
    aliases: tuple[str, ...] = ()

    @property
    def is_anonymous_service(self) -> bool:
        """An agent, egress or SIP leg that LiveKit let in by itself."""
        return self.stamp is None and self.participant.kind not in ("STANDARD", 0)

    @property
    def room(self) -> str:
        return self.holder.rooms[0]

    @property
    def holders(self) -> list[voiding.Holder]:
        return [self.holder, *(replace(self.holder, participant=alias) for alias in self.aliases)]


def trace(project: ProjectState, room: str, participant: Participant) -> Presence | None:
    """None for someone whom another project let into a shared server."""
    attribute = (participant.attributes or {}).get(stamps.ATTRIBUTE, "")
    if not (found := stamps.from_attribute(attribute)):
        return _unstamped(room, participant, None, None)
    stamp, token_id = found
    issuer = issuer_in(stamp.key, project) or issuer_by_id(stamp.key)
    if not (issuer and (person := stamp_holder(attribute, room, participant.identity, issuer))):
        return _unstamped(room, participant, stamp, token_id)
    if issuer.project.pk != project.pk:
        return None
    holder = voiding.Holder(
        LiveKit.name,
        stamp.first_issued_at,
        token_id,
        person,
        (room,),
        role=role_within_key(stamp, issuer),
        earlier_token_id=stamp.lineage.token_id,
        folds_case=voiding.is_in_a_meeting(room, stamp.key_ids),
    )
    return Presence(participant, holder, issuer, stamp, stamp.key_ids)


def is_storable(name: str) -> bool:
    """Whether a revocation could name it. LiveKit lets clients add anything to an identity."""
    return 0 < len(name) <= MAX_TARGET_LENGTH and not CONTROL_CHARACTERS.search(name)


def as_permission(video: dict[str, Any]) -> dict[str, Any]:
    """A token's `video` grant as UpdateParticipant takes it."""
    permission = {snake: video.get(camel, []) for camel, snake in _PERMISSIONS.items()}
    permission["can_publish_sources"] = list(map(str.upper, permission["can_publish_sources"]))
    return permission | {"hidden": video.get("hidden", False)}


def access_of(permission: Mapping[str, Any] | None, holder: voiding.Holder) -> Access:
    """The reverse. Raises ApiError for a permission that is not LiveKit's."""
    video = {camel: _flag(permission, camel) for camel in (*_PERMISSIONS, "hidden")}
    video["canPublishSources"] = video["canPublishSources"] or []
    video |= {"roomJoin": True, "room": holder.rooms[0]}
    return FORMATS[LiveKit.name].read({"sub": holder.participant, "video": video})


def _flag(permission: Mapping[str, Any] | None, camel: str) -> Any:
    # Webhooks spell fields in camelCase and RoomService in snake_case. Omitted means false.
    held = permission or {}
    return held.get(camel) or held.get(_PERMISSIONS.get(camel, camel)) or False


def _unstamped(
    room: str, participant: Participant, claimed: Stamp | None, token_id: str | None
) -> Presence:
    # An extra connection for publishing can never subscribe.
    may_be_extra = not _flag(participant.permission, "canSubscribe")
    names = stamps.people_behind(participant.identity) if may_be_extra else [participant.identity]
    person, *aliases = list(filter(is_storable, names)) or [""]
    holder = voiding.Holder(
        LiveKit.name, 0, token_id, person or None, (room,), joined_at=participant.joined_at_us
    )
    key_ids = claimed.key_ids if claimed else ()
    presence = Presence(participant, holder, key_ids=key_ids, aliases=tuple(aliases))
    if not presence.is_anonymous_service:
        return presence
    # Only a revocation that names a service removes it, and only a block keeps it out.
    return dataclasses.replace(
        presence, holder=replace(holder, issued_at=holder.joined_at, joined_at=2**63)
    )
