"""Where a token keeps its stamp.

LiveKit re-issues tokens without private claims but with their attributes, so there the stamp
also rides in a reserved attribute. Others in the room can read attributes and a moderator can
write them, so that copy is sealed to its room and person.
"""

import base64
import hmac

from tokens.access import Stamp
from tokens.formats.livekit import RESERVED_ATTRIBUTE, LiveKit

CLAIM = "roomkey"
ATTRIBUTE = f"{RESERVED_ATTRIBUTE}.mint"


def to_attribute(stamp: Stamp, token_id: str, room: str, person: str, secret: str) -> str:
    body = f"{stamp.key}:{stamp.role or ''}:{stamp.at}:{token_id}"
    return f"{body}:{_seal(body, room, person, secret)}"


def from_attribute(value: object) -> tuple[Stamp, str] | None:
    """The stamp and the token id that an attribute claims. Check the seal before trusting them."""
    parts = value.split(":") if isinstance(value, str) and value.isascii() else []
    if len(parts) != 5 or not (parts[2].isdecimal() and len(parts[2]) < 19):
        return None
    key, role, at, token_id, _ = parts
    return Stamp(key, LiveKit.name, int(at), role or None), token_id


def sealed_for(value: str, room: str, identity: str, secret: str) -> str | None:
    """The person whose stamp this is, or None when the seal does not hold."""
    body, _, seal = value.rpartition(":")
    for person in people_behind(identity):
        if hmac.compare_digest(seal, _seal(body, room, person, secret)):
            return person
    return None


def people_behind(identity: str) -> list[str]:
    """LiveKit names a person's extra publishing connection `identity#anything`."""
    return [identity, *(identity[:at] for at, sign in enumerate(identity[:129]) if sign == "#")]


def _seal(body: str, room: str, person: str, secret: str) -> str:
    mac = hmac.digest(secret.encode(), f"stamp\0{body}\0{room}\0{person}".encode(), "sha256")
    return base64.urlsafe_b64encode(mac[:18]).decode()
