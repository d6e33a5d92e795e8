import signal
import socket

import pytest

from meetings.events import Event, encode
from tests.meetings.people import JWT_SECRET, Person
from tests.support.api import claims_of
from tests.support.processes import eventually

WRAPPER = "0807120e73797374656d2d265e2524234021"
ACTIVATED, UPDATED = (f"{WRAPPER}1a06080{kind}12027231" for kind in (5, 8))
ENDED = f"{WRAPPER}1a1e0802120272312216{b'The meeting has ended.'.hex()}"
ADMITTED, REJECTED = (f"{WRAPPER}1a0e080{kind}120272313a066140622e636f" for kind in (6, 7))


class Subscriber:
    def __init__(self, port, room="r1"):
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=20)
        self.stream = self.socket.makefile("rb")
        self.socket.sendall(b'CONNECT {"verbose":false}\r\n')
        self.socket.sendall(f"SUB room.{room}.system 1\r\nPING\r\n".encode())
        while not self.stream.readline().startswith(b"PONG"):
            pass

    def take(self, count):
        payloads = []
        while len(payloads) < count:
            line = self.stream.readline()
            assert line, "NATS closed the connection."
            if line.startswith(b"MSG"):
                payloads.append(self.stream.read(int(line.split()[-1])).hex())
        return payloads


@pytest.fixture
def server(roomkey, nats):
    return roomkey(JWT_SECRET=JWT_SECRET, NATS_URL=f"nats://127.0.0.1:{nats.port}").start()


def test_long_values_take_two_length_bytes():
    assert (
        encode(Event.MEETING_ACTIVATED, "r" * 200).hex()
        == f"{WRAPPER}1acd01080512c801" + "72" * 200
    )


def test_each_change_publishes_its_reference_bytes(server, nats):
    events = Subscriber(nats.start().port)
    host, guest = Person("host", server.http), Person("a@b.co", server.http)
    # This join is rolled back after it has queued its event, which must then never go out.
    server.api().revoke(participantId="blocked@example.com", blockForSec=60)
    assert Person("blocked", server.http).do("join").status_code == 403
    for call, expected in (
        (host.join, [ACTIVATED]),
        (guest.join, [UPDATED]),
        (lambda: host.do("reject", email=guest.email), [REJECTED, UPDATED]),
        (lambda: host.do("admit", email=guest.email), [ADMITTED, UPDATED]),
        (lambda: (guest.do("leave"), guest.join()), [UPDATED, UPDATED]),
        (lambda: host.do("admit-all"), [ADMITTED, UPDATED]),
        (lambda: (guest.do("leave"), guest.join()), [UPDATED, UPDATED]),
        (lambda: host.patch(waiting_room_enabled=False), [ADMITTED, UPDATED]),
        (lambda: (host.do("end"), host.do("end"), host.join()), [ENDED, ACTIVATED]),
        (host.delete, [ENDED]),
    ):
        call()
        assert events.take(len(expected)) == expected


def test_the_lobby_gets_the_meetings_events(server, nats):
    host, guest = Person("host", server.http), Person("a@b.co", server.http)
    host.create()
    lobby = Subscriber(nats.start().port, claims_of(guest.join()["observer_token"])["room"])
    host.join(), guest.join(), host.do("admit", email=guest.email)
    assert lobby.take(3) == [ACTIVATED, UPDATED, ADMITTED]


def test_requests_succeed_without_nats_and_publishing_resumes(server, nats):
    def whole_meeting(meeting):
        host, guest = (Person(name, server.http, meeting) for name in ("host", "guest"))
        host.join(), guest.join(), host.do("admit-all")
        assert guest.status()["room_token"]

    whole_meeting("never-started")
    eventually(lambda: "NATS did not take" in server.log)
    nats.start().process.send_signal(signal.SIGSTOP)
    whole_meeting("frozen")
    nats.kill()
    whole_meeting("killed")
    events = Subscriber(nats.start().port)
    Person("host", server.http).join()
    assert events.take(1) == [ACTIVATED]
