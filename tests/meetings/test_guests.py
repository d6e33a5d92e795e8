"""Guests without an account, and removing someone who was admitted."""

from datetime import timedelta

import jwt
import pytest
import time_machine
from django.utils import timezone

from meetings.services import guests
from tests.meetings.people import JWT_SECRET, Person, problem, result
from tests.support.api import gate, in_process


def knock(address="127.0.0.1", meeting="r1", **body):
    path = f"/api/v1/meetings/{meeting}/join-guest"
    return in_process(address).post(path, json={"display_name": "Gina", **body})


def new_guest(**body):
    reply = result(knock(**body))
    guest = Person("guest", token=reply["session_token"])
    guest.email, guest.reply = reply["user_id"], reply
    return guest


@pytest.fixture
def open_meeting(host):
    result(host.create(allow_guests=True), 201)
    host.join()


def test_guests_are_off_until_the_owner_turns_them_on(host):
    assert problem(knock()) == (404, "MEETING_NOT_FOUND")
    host.join()
    assert problem(knock()) == (403, "GUESTS_NOT_ALLOWED")
    assert result(host.patch(allow_guests=True))["allow_guests"] is True
    guest = new_guest()
    result(guest.do("leave"))
    host.patch(allow_guests=False)
    assert problem(guest.do("join")) == (403, "GUESTS_NOT_ALLOWED")


def test_a_guest_always_waits_and_is_marked(host, open_meeting):
    early = new_guest()
    host.patch(waiting_room_enabled=False)
    late = new_guest()
    assert [each.join()["status"] for each in (early, late)] == ["waiting"] * 2
    assert "room_token" not in late.reply
    assert [each["is_guest"] for each in result(host.read("waiting"))["waiting"]] == [True] * 2
    result(host.do("admit", user_id=late.email))
    assert gate(f"token={late.status()['room_token']}").status_code == 204


def test_a_guest_can_neither_admit_nor_create_nor_go_elsewhere(host, open_meeting):
    guest, other = new_guest(), new_guest()
    host.do("admit", user_id=guest.email)
    for refused in (
        guest.do("admit", user_id=other.email),
        guest.do("admit-all"),
        guest.read("waiting"),
    ):
        assert problem(refused) == (403, "NOT_HOST")
    assert problem(guest.do("remove", user_id=host.email)) == (403, "NOT_OWNER")
    Person("host", meeting="r2").create(allow_guests=True)
    for refused in (
        guest.post("/api/v1/meetings", {}),
        *(guest.post(f"/api/v1/meetings/{name}/join") for name in ("r2", "new")),
        *(guest.send("GET", path) for path in ("/api/v1/meetings", "/session", "/profile")),
    ):
        assert problem(refused) == (401, "UNAUTHORIZED")
    with pytest.raises(jwt.InvalidSignatureError):
        jwt.decode(guest.key, JWT_SECRET, ["HS256"])


def test_a_guests_token_ends_with_the_day_and_with_its_meeting(host, open_meeting):
    guest = new_guest()
    with time_machine.travel(timezone.now() + timedelta(hours=25)):
        assert problem(guest.read("status")) == (401, "UNAUTHORIZED")
    host.delete()
    host.create(allow_guests=True)
    assert problem(guest.do("join")) == (401, "UNAUTHORIZED")


def test_a_guest_needs_a_name_and_the_password_and_may_come_early(host):
    host.create(allow_guests=True, password="sesame")
    assert problem(knock(display_name=" ", password="sesame")) == (422, "INVALID_REQUEST")
    assert problem(knock(password="wrong")) == (403, "INVALID_PASSWORD")
    guest = new_guest(password="sesame")
    assert guest.reply["status"] == "waiting_for_meeting"
    host.join()
    assert problem(guest.do("join", password="sesame")) == (422, "INVALID_REQUEST")
    assert guest.join(password="sesame", display_name="Gina")["status"] == "waiting"


def test_guests_are_limited_by_address_and_by_meeting(host, open_meeting, monkeypatch):
    monkeypatch.setattr(guests, "A_MINUTE_IN_A_MEETING", 12)
    assert [knock().status_code for _ in range(13)] == [200] * 10 + [429] * 3
    assert [knock(f"203.0.113.{n}").status_code for n in range(3)] == [200, 200, 429]
    monkeypatch.setattr(guests, "WAITING_FROM_AN_ADDRESS", 10)
    monkeypatch.setattr(guests, "WAITING_IN_A_MEETING", 13)
    with time_machine.travel(timezone.now() + timedelta(minutes=2)):
        assert ["is full" in knock(each).text for each in ("127.0.0.1", "::2", "::3")] == [
            True,
            False,
            True,
        ]
    with time_machine.travel(timezone.now() + timedelta(hours=25)):
        assert knock().is_success


def test_a_guest_keeps_their_name_and_stops_waiting_when_guests_are_turned_off(host, open_meeting):
    admitted, waiting = new_guest(), new_guest()
    host.do("admit", user_id=admitted.email)
    assert admitted.join(display_name="Hanna (Host)")["display_name"] == "Gina"
    host.patch(allow_guests=False)
    assert [each.status()["status"] for each in (admitted, waiting)] == ["admitted", "left"]


def test_the_owner_removes_someone_who_then_cannot_return(host, open_meeting):
    guest, member = new_guest(), Person("member")
    member.join()
    assert problem(host.do("remove", user_id=guest.email)) == (404, "PARTICIPANT_NOT_FOUND")
    host.do("admit-all")
    token = guest.status()["room_token"]
    assert problem(member.do("remove", user_id=guest.email)) == (403, "NOT_OWNER")
    assert problem(host.do("remove", user_id=host.email)) == (400, "INVALID_REQUEST")
    assert result(host.do("remove", user_id=guest.email))["status"] == "rejected"
    assert gate(f"token={token}").status_code == 401
    assert problem(member.do("admit", user_id=guest.email)) == (403, "NOT_OWNER")
    again = result(guest.do("join-guest", display_name="Someone else"))
    for own in (guest.status(), guest.join(), again):
        assert (own["status"], own.get("room_token")) == ("rejected", None)
    assert gate(f"token={member.status()['room_token']}").status_code == 204
