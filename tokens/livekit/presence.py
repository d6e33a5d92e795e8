"""Tracing a connected participant back to the mint that let them in."""

import time
from dataclasses import dataclass
from typing import Any

from keys.errors import ApiError
from keys.state import Issuer, ProjectState
from tokens import stamps, voiding
from tokens.access import Access, Stamp
from tokens.formats import FORMATS, LiveKit
from tokens.livekit.client import Participant
from tokens.service_key import issuer_by_id
from tokens.verification.authenticity import Genuine, role_within_key, stamp_holder
from tokens.verification.narrowing import claims_too_much, within_key

_PERMISSIONS = {
    "canPublish": "can_publish",
    "canSubscribe": "can_subscribe",
    "canPublishData": "can_publish_data",
    "canPublishSources": "can_publish_sources",
}


@dataclass(frozen=True)
class Presence:
    """Without a stamp, nothing but the identity is known, and the token counts as earlier."""

    participant: Participant
    holder: voiding.Holder
    issuer: Issuer | None = None
    stamp: Stamp | None = None

    @property
    def is_anonymous_service(self) -> bool:
        """An agent, egress or SIP leg that LiveKit let in by itself."""
        return self.stamp is None and self.participant.kind not in ("STANDARD", 0)


def trace(project: ProjectState, room: str, participant: Participant) -> Presence | None:
    """None for someone whom another project let into a shared server."""
    attribute = (participant.attributes or {}).get(stamps.ATTRIBUTE, "")
    if found := stamps.from_attribute(attribute):
        stamp, token_id = found
        issuer = issuer_by_id(stamp.key)
        if issuer and (person := stamp_holder(attribute, room, participant.identity, issuer)):
            if issuer.project.pk != project.pk:
                return None
            holder = voiding.Holder(
                LiveKit.name, stamp.at, token_id, person, (room,), role=stamp.role
            )
            return Presence(participant, holder, issuer, stamp)
    return Presence(
        participant, voiding.Holder(LiveKit.name, 0, None, participant.identity, (room,))
    )


def is_barred(project: ProjectState, presence: Presence) -> bool:
    """Whether the gate would have refused the token with which this person is connected."""
    if presence.is_anonymous_service:
        return False
    if voiding.voided_until(project.pk, presence.holder) is not None:
        return True
    if not (presence.issuer and presence.stamp):
        return False
    now, minted_at = time.time(), presence.stamp.at
    if presence.issuer.key.unusable_because(now) or presence.stamp.is_too_old(now):
        return True
    try:
        access = _access(presence)
    except ApiError:
        return True
    format = FORMATS[LiveKit.name]
    role = role_within_key(presence.stamp, presence.issuer)
    token = Genuine(format, presence.issuer, access, presence.stamp, role, None, minted_at, 0, True)
    return claims_too_much(token, within_key(token))


def as_permission(video: dict[str, Any]) -> dict[str, Any]:
    """A token's `video` grant as UpdateParticipant takes it."""
    permission = {snake: video.get(camel, []) for camel, snake in _PERMISSIONS.items()}
    permission["can_publish_sources"] = list(map(str.upper, permission["can_publish_sources"]))
    return permission | {"hidden": video.get("hidden", False)}


def _access(presence: Presence) -> Access:
    # Webhooks spell fields in camelCase and RoomService in snake_case. Omitted means false.
    held = presence.participant.permission or {}
    video = {
        camel: held.get(camel) or held.get(snake) or False for camel, snake in _PERMISSIONS.items()
    }
    video["canPublishSources"] = video["canPublishSources"] or []
    video |= {"roomJoin": True, "room": presence.holder.rooms[0]}
    return FORMATS[LiveKit.name].read({"sub": presence.holder.participant, "video": video})
