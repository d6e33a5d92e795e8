"""Who may hear a meeting, and how that ends."""

from unittest import mock

import jwt
import pytest

from meetings.rooms import MeetingRooms
from tests.meetings.people import JWT_SECRET, Person, problem, result
from tests.support.api import claims_of, command, gate, in_process, new_key, ok, refusal
from tests.support.self_signed import self_signed
from tokens.models import Revocation

BLOCKED = (403, "PARTICIPANT_BLOCKED")


def test_an_observer_waits_in_a_lobby_that_nobody_can_claim(host, guest, backend):
    host.create()
    token = guest.join()["observer_token"]
    lobby = claims_of(token)["room"]
    assert lobby not in ("r1", claims_of(host.join()["room_token"])["room"])
    assert claims_of(guest.join()["observer_token"])["room"] == lobby
    assert problem(Person("mallory", meeting=lobby).do("join"))[1] == "INVALID_MEETING_ID"
    assert refusal(backend.ask(format="videocall", roomId=lobby))[2] == "roomId"
    assert gate(f"token={self_signed(backend, 'videocall', room=lobby)}").status_code == 401


def test_a_lobby_token_passes_the_gate_to_the_lobby_only(host, waiting, backend):
    token = waiting.join()["observer_token"]
    claims = claims_of(token)
    assert gate(f"token={token}").headers["X-Roomkey-Room"] == claims["room"]
    assert gate(f"token={token}", "/v1/gate/demo?roomId=r1").status_code == 403
    assert not backend.allows(token)
    in_the_room = jwt.encode(claims | {"room": "r1"}, JWT_SECRET)
    assert gate(f"token={in_the_room}").status_code == 403
    host.do("reject", email=waiting.email)
    assert gate(f"token={token}").status_code == 401


def test_leaving_voids_the_room_token_until_they_are_admitted_again(host, waiting, backend):
    host.do("admit-all")
    token, hosts = waiting.status()["room_token"], host.status()["room_token"]
    waiting.do("leave")
    assert (backend.allows(token), backend.allows(hosts)) == (False, True)
    waiting.join(), host.do("admit-all")
    assert (backend.allows(token), backend.allows(waiting.status()["room_token"])) == (False, True)


@pytest.mark.parametrize("how", ["leave", "end"])
def test_a_token_minted_while_they_go_does_not_outlive_that(host, waiting, backend, how):
    host.do("admit-all")
    backend.revoke(participantId=waiting.email, roomId="r1")
    # The revocation has read the clock, and commits only after the token is minted.
    stored = Revocation.objects.get()
    Revocation.objects.all().delete()
    token = waiting.status()["room_token"]
    stored.save()
    assert not backend.allows(token)

    # It commits between the reading of their row and the mint.
    mint = MeetingRooms.room_token

    def after_going(*arguments):
        (waiting if how == "leave" else host).do(how)
        return mint(*arguments)

    with mock.patch.object(MeetingRooms, "room_token", after_going):
        assert "room_token" not in waiting.read("status").text


def test_after_a_plain_revocation_an_admitted_person_gets_a_new_token(host, backend):
    token = host.join()["room_token"]
    backend.revoke(participantId=host.email.upper())
    assert (backend.allows(token), backend.allows(host.status()["room_token"])) == (False, True)


@pytest.mark.parametrize("room", [None, "r1"])
def test_a_blocked_host_is_refused_on_every_route(host, waiting, backend, room):
    backend.revoke(participantId=host.email, roomId=room, blockForSec=60)
    replies = [host.read(route) for route in ("", "status", "participants", "waiting")]
    for route in ("join", "admit", "reject", "admit-all", "leave", "end"):
        replies.append(host.do(route, email=waiting.email))
    replies += [host.patch(waiting_room_enabled=False), host.delete(), host.create()]
    assert set(map(problem, replies)) == {BLOCKED}
    for page in ("", "/live", "/call", "/delete"):
        assert host.send("GET", f"/meeting/r1{page}").status_code == 403
    assert waiting.status()["status"] == "waiting"
    elsewhere = (host.send("GET", "/api/v1/meetings"), Person("host", meeting="r2").create())
    assert [reply.is_success for reply in elsewhere] == [bool(room)] * 2


@pytest.mark.parametrize("room", [None, "r1"])
def test_a_block_holds_however_the_address_was_typed(host, backend, room):
    mallory = Person("mallory")
    token, elsewhere = (
        mallory.join()["room_token"],
        backend.token(participantId=mallory.email, roomId="r1"),
    )
    renewed = backend.renew(token)
    backend.revoke(participantId=" Mallory@Example.com", roomId=room, blockForSec=60)
    assert problem(mallory.do("join")) == BLOCKED
    assert list(map(backend.allows, (token, renewed, elsewhere))) == [False, False, True]
    assert Person("mallory", meeting="r2").do("join").is_success == bool(room)


def test_a_sign_in_ends_with_its_key(host, backend):
    key = new_key()
    made = ok(key.post("/v1/sessions", {"email": "ann@example.com"}))
    ann = Person("ann", token=made["token"])
    token = ann.join()["room_token"]
    command("key", "rotate", key.id, "--overlap", 0)
    assert problem(ann.read("status")) == (401, "UNAUTHORIZED")
    cookie = in_process().get(made["url"]).headers["Set-Cookie"].partition(";")[0]
    assert in_process().get("/session", headers={"Cookie": cookie}).status_code == 401
    assert backend.allows(token)
    command("key", "revoke", key.id)
    assert not backend.allows(token)


@pytest.mark.parametrize("waiting_room", [True, False])
def test_people_keep_waiting_when_the_host_leaves_and_returns(host, waiting, waiting_room):
    listening = waiting.join()["observer_token"]
    host.do("leave")
    assert gate(f"token={listening}").status_code == 204
    assert result(host.patch(waiting_room_enabled=waiting_room))["participant_count"] == 0
    host.join()
    assert waiting.status()["status"] == ("waiting" if waiting_room else "admitted")


def test_ending_on_purpose_sends_those_who_wait_away(host, waiting):
    host.do("leave"), host.do("end"), host.join()
    assert waiting.status()["status"] == "left"
