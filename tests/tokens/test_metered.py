"""What Metered's documents and SDKs expect of a mint and of a verify."""

import json
import uuid

from tests.support.api import ORIGIN, claims_of, denial, new_key, refusal, set_turn
from tests.support.self_signed import self_signed

TURN = "turn:turn.example.com:3478"


def test_sub_names_the_peer(backend, webpage):
    reply = backend.mint(sub=42)
    assert (reply["format"], claims_of(reply["token"])["sub"]) == ("metered", "42")
    assert refusal(webpage.ask(sub="alice")) == (403, "field_not_permitted", "sub")


def test_ice_entries_may_use_the_older_fields(backend):
    full = {"url": TURN, "urls": [TURN], "credentialType": "password", "credential": "c"}
    token = backend.mint(peerId="a", metadata={"iceServers": [full, {"url": "stun:s"}]})["token"]
    # The SDK needs `urls` in every entry.
    assert claims_of(token)["metadata"]["iceServers"] == [full, {"url": "stun:s", "urls": "stun:s"}]


def test_verify_adds_turn_servers_to_a_token_that_has_none(backend):
    set_turn(TURN)
    verdict = backend.verify(self_signed(backend, "metered", metadata={"plan": "pro"}))
    assert verdict["metadata"]["plan"] == "pro"
    assert verdict["metadata"]["iceServers"][0]["username"] == f"{verdict['expiresAt']}:alice"
    own = {"iceServers": []}
    assert backend.verify(self_signed(backend, "metered", metadata=own))["metadata"] == own
    assert backend.verify(backend.token(format="livekit"))["metadata"] is None


def test_turn_takes_nothing_from_the_callers_metadata(backend):
    set_turn(TURN)
    metadata = {"a": "x" * (8192 - len(json.dumps({"a": ""}, separators=",:")))}
    reply = backend.mint(peerId="alice", metadata=metadata)
    assert claims_of(reply["token"])["metadata"] == metadata
    assert backend.verify(reply["token"])["metadata"] == metadata | {
        "iceServers": reply["iceServers"]
    }
    assert backend.allows(backend.renew(reply["token"]))


def test_a_visitor_keeps_the_id_that_verify_gave_them(backend, webpage):
    shown = {"key": webpage.key, "origin": ORIGIN}
    backend.revoke(roomId="public-a")
    visitor = backend.verify(**shown)["participantId"]
    again = backend.verify(participantId=visitor, action="publish", channel="public-a", **shown)
    assert (again["participantId"], uuid.UUID(visitor).version) == (visitor, 7)
    other_keys = backend.verify(key=new_key(kind="publishable").key, origin=ORIGIN)["participantId"]
    for chosen in ("alice", "é", str(uuid.uuid4()), visitor.replace("-", ""), other_keys):
        assert (
            denial(backend.verify(participantId=chosen, **shown))[0] == "UNAUTHORIZED_PARTICIPANT"
        )
    backend.revoke(participantId=visitor)
    assert not backend.allows(None, participantId=visitor, **shown)
