"""Against videocall.rs's real `websocket_server` on PATH. These may skip in CI.

It listens on every address, so build it to bind 127.0.0.1, or run it where that is safe.
"""

import shutil
from contextlib import ExitStack, suppress

import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from meetings.events import Event, encode
from tests.meetings.people import JWT_SECRET, Person, result
from tests.support.processes import Daemon, eventually, free_port
from tests.support.proxies import PROXIES, handshake_status

pytestmark = pytest.mark.skipif(
    not shutil.which("websocket_server"), reason="videocall.rs's websocket_server is not on PATH."
)
# A PacketWrapper of the type MEDIA, around an audio MediaPacket.
SPEECH = b"the secret of the meeting"
MEDIA = b"\x08\x03\x1a" + bytes([len(SPEECH) + 4]) + b"\x08\x02\x1a" + bytes([len(SPEECH)]) + SPEECH


def media_server(directory, nats, **settings):
    port = free_port()
    env = {"ACTIX_PORT": str(port), "JWT_SECRET": JWT_SECRET, "NATS_URL": f"127.0.0.1:{nats.port}"}
    command = [shutil.which("websocket_server")]
    return Daemon(command, port, directory / "media.log", env=env | settings)


@pytest.fixture(params=["direct", *PROXIES])
def stage(request, roomkey, nats, tmp_path):
    """Roomkey, whether there is a gate, and a function that connects with a token."""
    server = roomkey(
        JWT_SECRET=JWT_SECRET, NATS_URL=f"nats://127.0.0.1:{nats.start().port}"
    ).start()
    with ExitStack() as stack:
        front = stack.enter_context(media_server(tmp_path, nats, FEATURE_MEETING_MANAGEMENT="true"))
        if is_gated := request.param in PROXIES:
            front = stack.enter_context(PROXIES[request.param](tmp_path, server.port, front.port))

        def enter(token):
            url = f"ws://127.0.0.1:{front.port}/lobby?token={token}"
            peer = stack.enter_context(connect(url, proxy=None))
            peer.heard = b""
            return peer

        yield server, is_gated, enter


def hears(peer, expected):
    with suppress(TimeoutError):
        while True:
            peer.heard += peer.recv(0.1)
    return expected in peer.heard


def test_a_guest_who_waits_gets_the_events_and_none_of_the_media(stage):
    server, is_gated, enter = stage
    host, guest, friend = (Person(name, server.http) for name in ("host", "guest", "friend"))
    host.create()
    outside = enter(guest.join()["observer_token"])
    hears(outside, b"")
    speaking = enter(host.join()["room_token"])
    eventually(lambda: hears(outside, encode(Event.MEETING_ACTIVATED, "r1")))
    friend.join(), host.do("admit-all"), guest.join()
    inside = enter(token := friend.status()["room_token"])
    eventually(lambda: (speaking.send(MEDIA), hears(inside, SPEECH))[1])
    result(host.do("reject", email=guest.email))
    eventually(lambda: hears(outside, encode(Event.PARTICIPANT_REJECTED, "r1", guest.email)))
    assert SPEECH not in outside.heard

    friend.do("leave")
    if is_gated:
        with pytest.raises(InvalidStatus, match="401"):
            enter(token)
    host.do("end")
    # An open connection cannot be closed. Its client is told, and is trusted to hang up.
    eventually(lambda: hears(inside, b"The meeting has ended."))


def test_the_media_server_needs_meeting_management(nats, tmp_path):
    nats.start()
    for settings, status in (({}, 101), ({"FEATURE_MEETING_MANAGEMENT": "true"}, 410)):
        with media_server(tmp_path, nats, **settings) as media:
            assert handshake_status(media.port, "/lobby/anyone/r1") == status
