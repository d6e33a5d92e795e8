import uuid

import pytest
from django.core.management import CommandError

from tests.support.api import (
    ORIGIN,
    Api,
    claims_of,
    edit_role,
    in_process,
    new_key,
    refusal,
    set_provider,
)


def test_each_visitor_gets_a_fresh_identity_and_no_send(webpage):
    first, second = (claims_of(webpage.mint(format="metered")["token"]) for _ in range(2))
    assert uuid.UUID(first["sub"]) != uuid.UUID(second["sub"])
    assert first["channels"] == ["public-*"]
    assert first["permissions"] == ["publish", "subscribe", "presence"]


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ({"participantId": "alice"}, ("field_not_permitted", "participantId")),
        ({"peerId": "alice"}, ("field_not_permitted", "peerId")),
        ({"format": "metered", "metadata": {}}, ("field_not_permitted", "metadata")),
        ({"format": "metered", "peerMetadata": {}}, ("field_not_permitted", "peerMetadata")),
        ({"format": "livekit", "attributes": {}}, ("field_not_permitted", "attributes")),
        ({"format": "videocall"}, ("field_not_permitted", "format")),
        ({"grant": {"canSubscribe": True}, "isViewer": True}, ("role_not_permitted", "grant")),
        ({"role": "host"}, ("role_not_permitted", "role")),
        ({"grant": {"canRecord": True}}, ("role_not_permitted", "grant")),
        ({"format": "metered", "permissions": ["send"]}, ("action_not_permitted", "permissions")),
        ({"roomId": "private"}, ("channel_not_authorized", "roomId")),
    ],
)
def test_what_a_browser_cannot_ask_for(webpage, body, expected):
    assert refusal(webpage.ask(**{"roomId": "public-a"} | body)) == (403, *expected)


def test_a_role_that_gains_a_privilege_closes_to_publishable_keys(webpage):
    edit_role("speaker", can_record=True)
    assert refusal(webpage.ask(roomId="public-a")) == (403, "role_not_permitted", "role")


def test_meeting_rooms_stay_closed_even_to_a_wide_key(project):
    key = new_key("--channel", "**", kind="publishable")
    assert key.ask(roomId="meeting-1").status_code == 403
    assert key.ask(format="metered", channels=["meeting-*"]).status_code == 403
    set_provider("videosdk-v0", "--default")
    assert refusal(key.ask()) == (403, "channel_not_authorized", "roomId")


def test_batches_need_a_secret_key(webpage):
    assert refusal(webpage.post("/v1/tokens/batch", {"tokens": []}))[1] == "action_not_permitted"


@pytest.mark.parametrize(
    ("entry", "origin", "allowed"),
    [
        (ORIGIN, ORIGIN, True),
        (ORIGIN, f"{ORIGIN}.evil.test", False),
        (ORIGIN, f"{ORIGIN}:8443", False),
        (ORIGIN, "http://app.example.com", False),
        (ORIGIN, "null", False),
        (ORIGIN, None, False),
        ("https://*.example.com", "https://a.b.example.com", True),
        ("https://*.example.com", "https://example.com", False),
        ("https://*.example.com", "https://evilexample.com", False),
        ("http://localhost:*", "http://localhost:5173", True),
        ("http://localhost:*", "http://localhost", True),
        ("http://localhost:*", "http://localhost.evil.test", False),
        ("capacitor://localhost", "capacitor://localhost", True),
        ("https://*.faß.example", "https://a.xn--fa-hia.example", True),
        ("*", None, True),
    ],
)
def test_origin_check(project, entry, origin, allowed):
    key = new_key("--origin", entry, kind="publishable")
    reply = Api(key.http, key.key, origin=origin).ask(roomId="public-a")
    assert reply.json().get("error") == (None if allowed else "origin_not_allowed")


def test_native_apps_can_be_opted_in(project):
    key = new_key("--allow-no-origin", kind="publishable")
    assert Api(key.http, key.key).mint(roomId="public-a")


def test_origins_are_stored_as_browsers_send_them(project):
    key = new_key("--origin", "HTTPS://App.Example.com:443/", kind="publishable")
    assert key.row.allowed_origins == [ORIGIN]


@pytest.mark.parametrize(
    ("entry", "reason"),
    [(f"{ORIGIN}/app", "has a path"), ("example.com", "needs a scheme"), ("https://*", "not an")],
)
def test_a_bad_origin_is_refused_with_the_reason(project, entry, reason):
    with pytest.raises(CommandError, match=reason):
        new_key("--origin", entry, kind="publishable")


def test_cors_opens_publishable_replies_and_refusals_only(webpage, backend):
    allow, origin = "Access-Control-Allow-Origin", {"Origin": ORIGIN}
    preflight = in_process().options("/v1/tokens", headers=origin)
    assert preflight.status_code == 204
    assert "Authorization" in preflight.headers["Access-Control-Allow-Headers"]
    for reply in (preflight, webpage.ask(roomId="public-a"), webpage.ask(role="host")):
        assert reply.headers[allow] == ORIGIN
    assert allow not in backend.post("/v1/tokens", {}, headers=origin).headers
