import threading

import jwt
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect
from websockets.sync.server import serve

from tests.support.api import ALL_FORMATS, ORIGIN, command, in_process, new_key
from tests.support.nginx import gate_proxy
from tests.support.self_signed import self_signed


def gate(query="", path="/v1/gate/demo", **headers):
    headers = {"X-Original-URI": f"/rtc?{query}"} | {
        k.replace("_", "-"): v for k, v in headers.items()
    }
    return in_process().get(path, headers=headers)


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


def test_nginx_lets_only_a_good_token_reach_the_websocket_server(roomkey, tmp_path):
    server = roomkey().start()
    api = server.api()
    good, revoked = api.token(), api.token(participantId="mallory")
    api.revoke(participantId="mallory")

    def greeting(token):
        try:
            with connect(
                f"ws://127.0.0.1:{nginx.port}/rtc?access_token={token}", proxy=None
            ) as peer:
                return peer.recv(10)
        except InvalidStatus as error:
            return error.response.status_code

    with serve(lambda peer: peer.send("hello"), "127.0.0.1", 0) as upstream:
        threading.Thread(target=upstream.serve_forever, daemon=True).start()
        with gate_proxy(tmp_path, server.port, upstream.socket.getsockname()[1]) as nginx:
            assert [greeting(good), greeting(revoked), greeting("")] == ["hello", 401, 401]
            server.stop()
            assert greeting(good) == 500
    assert "eyJ" not in server.log + nginx.log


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
