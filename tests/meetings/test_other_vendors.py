"""Meetings whose tokens are for the project's default provider."""

import pytest
from livekit import api

from tests.livekit.stand_in import KEY, reissue
from tests.meetings.people import Person, problem
from tests.support.api import VENDOR_SECRET, command, new_key, ok, set_provider
from tokens.revocation.outbox import deliver_live_actions


def signed_in(backend, name, **options):
    token = ok(backend.post("/v1/sessions", {"email": f"{name}@example.com"}))["token"]
    return Person(name, token=token, **options)


def test_livekit_gets_a_waiting_room(backend, stand_in):
    livekit = stand_in
    set_provider("livekit", "--url", livekit.url, "--default")
    host, guest = signed_in(backend, "host"), signed_in(backend, "guest")
    joined = host.join(display_name="é" * 255)
    assert (joined["format"], joined["url"]) == ("livekit", livekit.url)
    video = api.TokenVerifier(KEY, VENDOR_SECRET).verify(joined["room_token"]).video
    assert (video.room, video.room_admin) == ("meeting-r1", True)
    assert not {"room_token", "observer_token"} & set(guest.join())
    assert problem(signed_in(backend, "a", meeting="m" * 249).do("join"))[1] == "INVALID_MEETING_ID"

    livekit.join(joined["room_token"])
    assert backend.allows(reissue(joined["room_token"]))
    host.do("end")
    deliver_live_actions()
    assert livekit.present() == []
    assert not backend.allows(reissue(joined["room_token"]))


@pytest.mark.parametrize("format", ["videosdk", "videosdk-v0", "metered"])
def test_any_default_provider_works(backend, format):
    set_provider(format, "--default")
    host = signed_in(backend, "host")
    token = host.join(display_name="Hanna")["room_token"]
    assert backend.verify(token, roomId="meeting-r1")["format"] == format
    host.do("end")
    assert not backend.allows(token)


def test_a_meeting_keeps_its_format_until_it_ends(backend):
    host = signed_in(backend, "host")
    token = host.join()["room_token"]
    set_provider("livekit", "--default")
    assert backend.verify(host.status()["room_token"])["format"] == "videocall"
    host.do("end")
    assert not backend.allows(token)
    assert host.join()["format"] == "livekit"


@pytest.mark.parametrize(
    "how", ["leaving", "a block in another case", "the key that signed them in"]
)
def test_a_guest_is_taken_out_of_the_livekit_call(backend, stand_in, how):
    set_provider("livekit", "--url", stand_in.url, "--default")
    host, guest = signed_in(backend, "host"), signed_in(key := new_key(), "guest")
    stand_in.join(host.join()["room_token"])
    guest.join(), host.do("admit-all")
    stand_in.join(token := guest.status()["room_token"])
    {
        "leaving": lambda: guest.do("leave"),
        "a block in another case": lambda: backend.revoke(
            participantId="GUEST@example.com", blockForSec=9
        ),
        "the key that signed them in": lambda: command("key", "revoke", key.id),
    }[how]()
    deliver_live_actions()
    assert stand_in.present() == ["meeting-r1/host@example.com"]
    assert not backend.allows(reissue(token))


def test_an_address_in_any_case_reaches_someone_whose_role_is_changed(backend, stand_in):
    set_provider("livekit", "--url", stand_in.url, "--default")
    entry = stand_in.join(token := signed_in(backend, "mallory").join()["room_token"])
    ok(backend.change_role("viewer", "meeting-r1", "Mallory@Example.com"))
    deliver_live_actions()
    assert (backend.allows(token), entry.permission.can_publish) == (False, False)
    changed = ok(backend.change_role("speaker", "meeting-r1", "mallory@example.com"))["token"]
    deliver_live_actions()
    backend.revoke(participantId="MALLORY@example.com", blockForSec=60)
    assert not any(map(backend.allows, (changed, reissue(token, entry))))
