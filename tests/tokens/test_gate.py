import json

import jwt
import pytest

from tests.livekit.stand_in import reissue
from tests.support.api import (
    ALL_FORMATS,
    ORIGIN,
    VENDOR_SECRET,
    claims_of,
    command,
    gate,
    new_key,
    set_provider,
)
from tests.support.self_signed import own_claims, self_signed


@pytest.mark.parametrize("format", ALL_FORMATS)
def test_the_credential_may_be_in_any_of_its_places(backend, format):
    token = backend.token(format=format)
    replies = [
        gate(f"access_token={token}&sdk=js"),
        gate(f"token={token}", Authorization=f"Bearer {token}"),
        gate(X_Forwarded_Uri=f"/lobby?token={token}"),
        gate(Authorization=f"Bearer {token}"),
    ]
    assert {(r.status_code, r.headers["X-Roomkey-Participant"]) for r in replies} == {
        (204, "alice")
    }


def test_a_publishable_key_passes_with_its_origin(backend, webpage):
    assert gate(f"key={webpage.key}", Origin=ORIGIN).status_code == 204
    assert gate(f"key={webpage.key}", Origin="https://evil.test").status_code == 401
    assert gate(f"key={backend.key}").status_code == 401


@pytest.mark.parametrize(
    "query",
    ["token={good}&access_token={bad}", "token={good}&%74oken={bad}", "token={good};token={bad}"],
)
def test_two_different_credentials_are_refused(backend, query):
    good, bad = backend.token(), backend.token()
    assert gate(query.format(good=good, bad=bad)).status_code == 401
    assert gate(f"token={bad}", Authorization=f"Bearer {good}").status_code == 401


def test_the_gate_is_bound_to_its_project_format_and_room(backend):
    command("project", "create", "other")
    paths = ["other", "missing", "demo?format=livekit", "demo?roomId=retro", "demo?roomId=%00"]
    statuses = [gate(f"token={backend.token()}", f"/v1/gate/{path}").status_code for path in paths]
    assert statuses == [401, 401, 401, 403, 403]
    assert gate().status_code == 401


@pytest.mark.parametrize("format", ALL_FORMATS)
def test_a_token_that_claims_more_than_its_key_does_not_pass(project, format):
    viewers = new_key("--role", "viewer", "--permission", "subscribe")
    assert gate(f"token={self_signed(viewers, format)}").status_code == 403


def test_a_stamp_that_a_backend_writes_itself_gains_it_nothing(backend):
    key = new_key("--role", "viewer", "--channel", "standup")
    stamp = key.claims()["roomkey"]
    as_host = self_signed(key, "videosdk", roomkey=stamp | {"role": "host"})
    renewed = backend.post("/v1/tokens/refresh", {"token": as_host}).json()["token"]
    assert not backend.allows(renewed, action="moderate")
    elsewhere = self_signed(key, "metered", roomkey=stamp | {"format": "metered", "room": "board"})
    assert not backend.allows(elsewhere, roomId="board")
    on_stage = self_signed(key, "videosdk", grant={"canSubscribe": True})
    assert gate(f"token={on_stage}").status_code == 403

    reissued = key.claims(format="livekit")
    del reissued["roomkey"]
    moderator = {"video": reissued["video"] | {"roomAdmin": True}}
    for change, status in (({}, 204), ({"exp": reissued["exp"] + 10**8}, 401), (moderator, 403)):
        assert gate(f"token={jwt.encode(reissued | change, key.key)}").status_code == status


def test_a_publishable_keys_allow_list_holds_at_the_gate_and_in_verify(backend):
    key = new_key("--ip", "203.0.113.0/24", kind="publishable").key
    assert gate(f"key={key}", Origin=ORIGIN).status_code == 401
    assert not backend.allows(None, key=key, origin=ORIGIN)
    assert backend.allows(None, key=key, origin=ORIGIN, address="203.0.113.9")


@pytest.mark.parametrize(
    "content_type",
    [
        "multipart/form-data; boundary=b",
        "Multipart/Mixed; boundary=b",
        "text/plain,multipart/form-data; boundary=b",
        "application/x-www-form-urlencoded",
    ],
)
def test_a_form_body_is_refused_even_behind_a_proxy_that_would_pass_it_on(backend, content_type):
    query = f"token={backend.token(format='livekit')}"
    assert gate(query, Content_Type=content_type).status_code == 401
    assert gate(query, Content_Type="application/sdp").status_code == 204


@pytest.mark.parametrize("extra", ["publish=1234", "%70ublish=%0A", "publish=&publish=1"])
def test_nobody_can_take_another_livekit_identity(backend, extra):
    sam, host = (backend.token(format="livekit", participantId=id) for id in ("sam", "sam#1234"))
    assert gate(f"access_token={sam}&{extra}").status_code == 403
    assert gate(f"access_token={sam}&publish=").status_code == 204
    assert gate(f"access_token={host}").headers["X-Roomkey-Participant"] == "sam%231234"
    assert gate(f"token={backend.token(format='metered')}&{extra}").status_code == 204


def test_the_reissued_token_of_an_extra_connection_is_refused(backend):
    set_provider("livekit")
    claims = claims_of(reissue(backend.token(format="livekit", participantId="sam")))
    for identity, status in (("sam", 204), ("sam#1234", 403)):
        token = jwt.encode(claims | {"sub": identity}, VENDOR_SECRET)
        assert gate(f"access_token={token}").status_code == status


@pytest.mark.parametrize(
    ("format", "claims"),
    [
        ("videosdk", '"Video": {"roomJoin": true, "room": "board"}'),
        ("livekit", '"SUB": "the-host"'),
        ("livekit", '"\\u017fub": "the-host"'),
        ("livekit", '"Attributes": {"roomkey.mint": "x"}'),
        ("livekit", '"video": {"roomAdmin": true}'),
        ("livekit", '"kind": "agent"'),
        ("livekit", '"roomConfig": {"egress": {"room": {}}}'),
    ],
)
def test_claims_that_livekit_would_read_differently_are_refused(backend, format, claims):
    plain = json.dumps(own_claims(format, backend.id))
    token = jwt.PyJWS().encode(f"{{{claims}, {plain[1:]}".encode(), backend.key)
    assert backend.allows(token)
    assert gate(f"token={token}").status_code in (401, 403)


def test_a_flag_that_livekit_would_read_twice_is_refused(backend):
    video = {"roomJoin": True, "room": "standup", "hidden": True, "HIDDEN": False}
    assert gate(f"token={self_signed(backend, 'livekit', video=video)}").status_code == 401


def test_a_videocall_path_that_names_a_person_is_refused(backend):
    token = backend.token(format="videocall")
    for path, status in (("/lobby", 204), ("/lobby/host/board", 403), ("/lobby%2Fhost/b", 403)):
        assert gate(X_Original_URI=f"{path}?token={token}").status_code == status


def test_a_browser_can_read_a_refusal(backend):
    refused = gate(f"token={backend.token()}", "/v1/gate/demo?roomId=é")
    assert refused.headers["Access-Control-Allow-Origin"] == "*"
    assert refused.headers["X-Roomkey-Reason"] == "The token is not for '\\xe9'."
