"""Meeting events, in the protobuf encoding that videocall.rs media servers pass to clients."""

from collections.abc import Iterable
from enum import IntEnum
from functools import partial

from django.conf import settings
from django.db import transaction

from meetings import bus
from meetings.models import Meeting
from tokens.vendors.videocall import SYSTEM_IDENTITY, Videocall, lobby_of

_MEETING_PACKET = 7


class Event(IntEnum):
    MEETING_ENDED = 2
    MEETING_ACTIVATED = 5
    PARTICIPANT_ADMITTED = 6
    PARTICIPANT_REJECTED = 7
    WAITING_ROOM_UPDATED = 8


def publish(meeting: Meeting, event: Event, targets: Iterable[str] = ("",)) -> None:
    """One event for each target, once the transaction has committed."""
    if settings.NATS_URL:
        # A videocall.rs media server listens under the room in its tokens.
        is_videocall = meeting.token_format == Videocall.name
        room = meeting.room if is_videocall else meeting.meeting_id
        payloads = [encode(event, room, target) for target in targets]
        for listener in (room, lobby_of(room)) if is_videocall else (room,):
            # A meeting id holds no character that is special in a subject.
            transaction.on_commit(partial(bus.send, f"room.{listener}.system", payloads))


def encode(event: Event, room: str, target: str = "") -> bytes:
    """A PacketWrapper around a MeetingPacket. Everyone in the room gets it, so never a token."""
    message = b"The meeting has ended." if event == Event.MEETING_ENDED else b""
    texts = _bytes(2, room.encode()) + _bytes(4, message) + _bytes(7, target.encode())
    packet = _number(1, event) + texts
    return _number(1, _MEETING_PACKET) + _bytes(2, SYSTEM_IDENTITY.encode()) + _bytes(3, packet)


def _number(field: int, value: int) -> bytes:
    return _varint(field << 3) + _varint(value)


def _bytes(field: int, value: bytes) -> bytes:
    return _varint(field << 3 | 2) + _varint(len(value)) + value if value else b""


def _varint(value: int) -> bytes:
    rest, low = divmod(value, 128)
    return bytes([low | 128]) + _varint(rest) if rest else bytes([low])
