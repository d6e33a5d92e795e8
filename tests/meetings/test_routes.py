import re
import time

import jwt
import pytest
from django.utils import timezone

from keys.models import AuditEvent
from meetings.models import Meeting, Participant
from tests.meetings.people import ISSUER, JWT_SECRET, Person, problem, result
from tests.support.api import claims_of, edit_role
from tests.support.queries import statements

MEETINGS = "/api/v1/meetings"
OPTIONS = {"waiting_room_enabled": True, "admitted_can_admit": True, "end_on_host_leave": True}


def test_creating(host):
    created = result(host.create(attendees=["A@b.co"], password="pw", future_field=1), 201)
    assert created.pop("created_at") == pytest.approx(time.time(), abs=60)
    basics = {"meeting_id": "r1", "host": host.email, "state": "idle", "has_password": True}
    assert created == basics | OPTIONS | {"attendees": ["a@b.co"], "allow_guests": False}
    assert Meeting.objects.get().password_hash.startswith("argon2")
    assert re.fullmatch("[a-z0-9]{12}", result(host.post(MEETINGS, {}), 201)["meeting_id"])
    assert problem(Person("other").create()) == (409, "MEETING_EXISTS")


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        *(
            ({"meeting_id": bad}, (400, "INVALID_MEETING_ID"))
            for bad in ("", "a b", "a\n", "é", "x" * 256)
        ),
        ({"attendees": ["a"] * 101}, (400, "TOO_MANY_ATTENDEES")),
        ({"attendees": None}, (422, "INVALID_REQUEST")),
        ({"waiting_room_enabled": "no"}, (422, "INVALID_REQUEST")),
        ({"password": "\0"}, (400, "INVALID_REQUEST")),
    ],
)
def test_a_bad_meeting_is_refused(host, body, expected):
    assert problem(host.create(**body)) == expected


def test_bad_ids_and_routes_stay_in_the_envelope(host):
    odd = Person("host", meeting="a%00.b")
    assert problem(odd.do("join")) == (400, "INVALID_MEETING_ID")
    for caller in (odd, host):
        replies = [caller.read(r) for r in ("", "status", "participants", "waiting")]
        replies += [
            caller.do(r, email="a") for r in ("end", "leave", "admit", "reject", "admit-all")
        ]
        replies += [caller.patch(), caller.delete()]
        assert set(map(problem, replies)) == {(404, "MEETING_NOT_FOUND")}
    assert problem(host.read("nothing")) == (404, "NOT_FOUND")
    assert problem(host.do("join", display_name="x" * 256))[0] == 422


def test_the_first_join_makes_an_owner_and_a_token_for_the_media_server(host):
    joined = host.join(display_name="Hanna")
    expected = {"email": host.email, "user_id": host.email, "host_user_id": host.email}
    assert joined.items() >= (expected | {"status": "admitted", "is_host": True}).items()
    assert not {"observer_token", "format", "url"} & set(joined)
    claims = jwt.decode(joined["room_token"], JWT_SECRET, ["HS256"], issuer=ISSUER)
    expected = {"room": "r1", "room_join": True, "is_host": True, "display_name": "Hanna"}
    assert claims.items() >= (expected | {"sub": host.email, "observer": False}).items()
    assert claims["exp"] - claims["iat"] == 600


def test_the_longest_id_and_address_work(host):
    assert Person("x" * 250 + "@b.co", meeting="m" * 255).join()["room_token"]


def test_times_are_milliseconds_in_the_info_and_seconds_in_the_list(host, waiting):
    info = result(waiting.read())
    assert (info["participant_count"], info["waiting_count"]) == (1, 1)
    assert (info["host_display_name"], info["your_status"]["status"]) == ("Hanna", "waiting")
    assert "ended_at" not in info
    ended, listed = result(host.do("end")), result(host.send("GET", MEETINGS))["meetings"][0]
    for name in ("started_at", "ended_at"):
        assert ended[name] // 1000 == listed[name] == pytest.approx(time.time(), abs=60)


def test_the_list_pages_the_callers_own_meetings_in_fixed_queries(host, guest):
    for number in range(25):
        Person("host", meeting=f"m{number}").join()
    guest.create()
    Person("host", meeting="m24").delete()
    with statements() as verbs:
        first = result(host.send("GET", MEETINGS))
    assert len(verbs) == 3
    assert (len(first["meetings"]), first["total"], first["meetings"][0]["meeting_id"]) == (
        20,
        24,
        "m23",
    )
    for query, expected in (
        ("limit=0&offset=-3", (1, 0, 1)),
        ("limit=999&offset=22", (100, 22, 2)),
    ):
        page = result(host.send("GET", f"{MEETINGS}?{query}"))
        assert (page["limit"], page["offset"], len(page["meetings"])) == expected
    assert problem(host.send("GET", f"{MEETINGS}?limit=many"))[0] == 400


def test_before_the_host_comes_nothing_is_stored(host, guest, settings):
    host.create(waiting_room_enabled=False)
    early = guest.join()
    assert early["status"] == "waiting_for_meeting"
    claims = claims_of(early["observer_token"])
    assert (claims["observer"], claims["room_join"], claims["exp"] - claims["iat"]) == (
        True,
        False,
        1800,
    )
    assert problem(guest.read("status")) == (404, "NOT_IN_MEETING")
    settings.OBSERVER_TOKENS = False
    assert not {"observer_token", "room_token"} & set(guest.join())
    host.join()
    assert guest.join()["status"] == "admitted"


@pytest.mark.parametrize("field", ["email", "user_id"])
def test_admission_gives_a_fresh_token_with_each_status(host, waiting, field):
    assert not {"room_token", "observer_token"} & set(waiting.status())
    assert "room_token" not in result(host.do("admit", **{field: waiting.email.upper()}))
    first, second = waiting.status()["room_token"], waiting.status()["room_token"]
    assert first != second
    assert (claims_of(first)["display_name"], claims_of(first)["is_host"]) == ("Gus", False)
    assert problem(host.do("admit", email=waiting.email)) == (404, "PARTICIPANT_NOT_FOUND")
    assert waiting.join()["status"] == "admitted"


def test_a_rejection_holds_until_admitted_by_name(host, waiting):
    assert result(host.do("reject", email=waiting.email))["status"] == "rejected"
    assert problem(waiting.do("leave")) == (404, "NOT_IN_MEETING")
    host.do("admit-all")
    host.patch(waiting_room_enabled=False)
    again = waiting.join()
    assert again["status"] == "rejected"
    assert not {"room_token", "observer_token"} & set(again)
    host.do("admit", email=waiting.email)
    assert waiting.status()["room_token"]


def test_who_may_admit_and_who_sees_the_roster(host, waiting):
    third = Person("third")
    assert problem(third.read("participants")) == (404, "NOT_IN_MEETING")
    third.join()
    for reply in (waiting.read("waiting"), waiting.read("participants"), waiting.do("admit-all")):
        assert problem(reply) == (403, "NOT_HOST")
    host.do("admit", email=waiting.email)
    assert [p["is_host"] for p in result(waiting.read("participants"))] == [True, False]
    host.patch(admitted_can_admit=False)
    assert problem(waiting.do("admit", email=third.email)) == (403, "NOT_HOST")
    host.patch(admitted_can_admit=True)
    assert result(waiting.do("admit", email=third.email))["status"] == "admitted"
    for reply in (waiting.patch(), waiting.do("end"), waiting.delete()):
        assert problem(reply) == (403, "NOT_OWNER")


def test_attendees_are_marked_but_still_wait(host, guest):
    host.create(attendees=[guest.email.upper()])
    for person in (host, guest, Person("other")):
        person.join()
    assert [p["invited"] for p in result(host.read("waiting"))["waiting"]] == [True, False]


def test_switching_the_waiting_room_off_admits_everyone(host, waiting):
    assert result(host.patch(waiting_room_enabled=False))["participant_count"] == 2
    assert waiting.status()["room_token"]


def test_admitting_a_thousand_takes_fixed_queries(host):
    host.join()
    row = {"meeting": Meeting.objects.get(), "status": "waiting", "joined_at": timezone.now()}
    Participant.objects.bulk_create(Participant(email=f"{n}@b.co", **row) for n in range(1000))
    with statements() as verbs:
        admitted = result(host.do("admit-all"))
    assert len(verbs) == 8
    assert admitted["admitted_count"] == len(admitted["admitted"]) == 1000
    assert result(host.do("admit-all")) == {"admitted_count": 0, "admitted": []}


def test_the_password_is_enforced_and_rate_limited(host, guest):
    host.create(password="open sesame")
    assert problem(guest.do("join")) == (403, "INVALID_PASSWORD")
    assert host.join()["status"] == "admitted"
    assert guest.join(password="open sesame")["status"] == "waiting"
    guesses = [problem(Person("guesser").do("join", password=f"guess {n}")) for n in range(11)]
    assert guesses == [(403, "INVALID_PASSWORD")] * 10 + [(429, "RATE_LIMITED")]


@pytest.mark.parametrize("how", ["end", "leave", "delete"])
def test_ending_revokes_the_tokens_and_everyone_must_be_admitted_again(host, waiting, backend, how):
    host.do("admit-all")
    token, elsewhere = waiting.status()["room_token"], backend.token(format="livekit", roomId="r1")
    assert backend.allows(token, roomId="r1")
    result(host.delete() if how == "delete" else host.do(how))
    assert (backend.allows(token), backend.allows(elsewhere)) == (False, True)
    gone = (404, "MEETING_NOT_FOUND") if how == "delete" else (400, "MEETING_NOT_ACTIVE")
    assert problem(waiting.read("status")) == gone
    assert backend.allows(host.join()["room_token"])
    assert "ended_at" not in result(host.read())
    assert waiting.join()["status"] == "waiting"


def test_ending_twice_changes_nothing_and_a_deleted_id_is_free(host, guest):
    host.create()
    assert result(host.do("end")) == result(host.do("end"))
    host.delete()
    assert guest.join()["is_host"] is True


def test_a_meeting_may_outlast_its_host_until_the_last_one_leaves(host, waiting):
    host.patch(end_on_host_leave=False, waiting_room_enabled=False)
    assert result(host.do("leave"))["status"] == "left"
    assert problem(host.do("leave")) == (404, "NOT_IN_MEETING")
    assert waiting.status()["room_token"]
    waiting.do("leave")
    assert result(host.read())["state"] == "ended"


def test_the_mint_policy_applies_and_a_refusal_changes_nothing(host, guest, backend):
    host.create(waiting_room_enabled=False)
    host.join()
    backend.revoke(participantId="blocked@example.com", blockForSec=60)
    assert problem(Person("blocked").do("join")) == (403, "PARTICIPANT_BLOCKED")
    edit_role("speaker", sources=["microphone"])
    assert problem(guest.do("join")) == (500, "INTERNAL_ERROR")
    assert Participant.objects.count() == 1


def test_staff_see_and_end_a_meeting(host, waiting, admin_client):
    meeting, url = Meeting.objects.get(), "/admin/meetings/meeting/"
    assert "Gus" in admin_client.get(f"{url}{meeting.pk}/change/").text
    admin_client.post(url, {"action": "end_selected", "_selected_action": meeting.pk, "index": 0})
    assert result(host.read())["state"] == "ended"
    assert (AuditEvent.objects.first().actor, AuditEvent.objects.first().action) == (
        "admin",
        "ended",
    )


def test_a_blocked_person_can_neither_wait_nor_admit(host, waiting, backend, settings):
    settings.OBSERVER_TOKENS = False
    host.do("admit-all")
    backend.revoke(participantId=waiting.email, blockForSec=60)
    backend.revoke(participantId="other@example.com", blockForSec=60)
    for reply in (waiting.do("admit-all"), Person("other").do("join")):
        assert problem(reply) == (403, "PARTICIPANT_BLOCKED")


def test_a_meeting_named_like_a_secret_can_end(host):
    owner = Person("host", meeting="sk_live_demo")
    owner.join()
    assert result(owner.do("end"))["state"] == "ended"


def test_lower_casing_never_merges_two_addresses(host):
    Person("kate").join()
    assert Person("KATE").join()["is_host"] is True
    assert Person("\N{KELVIN SIGN}ate").join()["is_host"] is False
