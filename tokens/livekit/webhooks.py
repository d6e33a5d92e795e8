"""LiveKit's webhooks, by which a barred person who rejoins is removed again."""

import base64
import hashlib
import time

import msgspec

from keys.errors import ApiError, invalid
from keys.state import ProjectState
from keys.text import CONTROL_CHARACTERS
from tokens import signing
from tokens.formats import LiveKit
from tokens.livekit import outbox
from tokens.livekit.client import Participant, Room
from tokens.livekit.presence import is_barred, trace
from tokens.models import LiveAction
from tokens.models.revocation import MAX_TARGET_LENGTH
from tokens.state import token_settings
from tokens.verification.authenticity import LEEWAY
from tokens.verification.denial import DeniedError
from tokens.verification.peek import decode


class _Event(msgspec.Struct):
    event: str = ""
    id: str = ""
    room: Room | None = None
    participant: Participant | None = None


def receive(project: ProjectState | None, token: str, body: bytes) -> None:
    if project is None or not _is_authentic(project, token, body):
        raise ApiError(
            "unauthorized",
            "The webhook is not signed with a key of this project's LiveKit provider.",
        )
    try:
        event = msgspec.json.decode(body, type=_Event)
    except (ValueError, RecursionError):
        raise invalid("The body is not a LiveKit webhook event.") from None
    if event.event != "participant_joined" or not (event.room and event.participant):
        return
    room, identity = event.room.name, event.participant.identity
    too_long = max(len(room), len(identity)) > MAX_TARGET_LENGTH
    if too_long or not (room and identity) or CONTROL_CHARACTERS.search(room + identity + event.id):
        raise invalid("The event's id, room or identity is empty, too long or not plain text.")
    presence = trace(project, room, event.participant)
    if presence and is_barred(project, presence):
        cause = {"room": room, "identity": identity, "webhook_id": event.id[:100]}
        outbox.enqueue(project.pk, LiveAction.Kind.REMOVE, **cause)


def _is_authentic(project: ProjectState, token: str, body: bytes) -> bool:
    try:
        _, claims = decode(token)
    except DeniedError:
        return False
    expiry = claims.get("exp")
    return (
        claims.get("sha256") == base64.b64encode(hashlib.sha256(body).digest()).decode()
        and isinstance(expiry, int)
        and expiry > time.time() - LEEWAY
        and any(
            signer.id == claims.get("iss") and signing.is_signed_by(token, signer.secret)
            for signer in token_settings(project).provider(LiveKit.name).signers
        )
    )
