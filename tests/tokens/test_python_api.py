"""tokens.api is held to what the routes are held to."""

import pytest

from keys.models import AuditEvent, Refusal, UsageHour
from keys.services.api_keys import revoke_key
from tests.support.api import ORIGIN, STAFF, claims_of, new_key, refusal
from tokens import api

ALICE = {"room_id": "standup", "participant_id": "alice"}


def refused(call, *arguments, **fields):
    with pytest.raises(api.ApiError) as caught:
        call(*arguments, **fields)
    return caught.value.status, caught.value.code, caught.value.field


def test_a_token_is_minted_verified_and_revoked(backend):
    reply = api.mint(backend.key, role="host", format="livekit", expires_in_sec=60, **ALICE)
    assert isinstance(reply, api.MintReply)
    claims = claims_of(reply.token)
    assert (claims["sub"], claims["exp"] - claims["iat"]) == ("alice", 60)
    verdict = api.verify(backend.key, reply.token, action="moderate", room_id="standup")
    assert (type(verdict), verdict.role, verdict.token_id) == (api.Allowed, "host", reply.token_id)
    assert api.verify(backend.key, reply.token, room_id="other").code == "UNAUTHORIZED_ROOM"

    revoked = api.revoke(backend.key, participant_id="alice", block_for_sec=60, address="::1")
    assert revoked.blocked_until
    assert isinstance(api.verify(backend.key, reply.token), api.Denied)
    assert (bool(verdict), bool(api.verify(backend.key, reply.token))) == (True, False)
    assert not backend.allows(reply.token)
    assert refused(api.mint, backend.key, **ALICE)[1] == "participant_blocked"
    event = AuditEvent.objects.get(action="blocked")
    assert (event.actor, event.address) == (backend.id, "::1")


@pytest.mark.parametrize(
    ("fields", "body"),
    [
        ({"role": "host"}, {"role": "host"}),
        ({"role": "hots"}, {"role": "hots"}),
        ({"room_id": "other"}, {"roomId": "other"}),
        ({"room_id": 7}, {"roomId": 7}),
        ({"room_id": "a\0b"}, {"roomId": "a\0b"}),
        ({"expires_in_sec": 10**7}, {"expiresInSec": 10**7}),
        ({"grant": {"canModerate": True}}, {"grant": {"canModerate": True}}),
        ({"grant": {"canFly": True}}, {"grant": {"canFly": True}}),
        ({"metadata": "x" * 40_000}, {"metadata": "x" * 40_000}),
        ({"rol": "host"}, {"rol": "host"}),
    ],
)
def test_a_mint_is_refused_as_over_http(project, fields, body):
    key = new_key("--role", "speaker", "--channel", "standup")
    expected = refusal(key.ask(**{"roomId": "standup"} | body))
    assert refused(api.mint, key.key, **{"room_id": "standup"} | fields) == expected


def test_a_value_that_is_no_json_is_refused(backend):
    assert refused(api.mint, backend.key, metadata={"a": object()})[1] == "invalid_request"
    assert refused(api.revoke, backend.key, participant_id=b"alice")[2] == "participantId"


@pytest.mark.parametrize(
    ("call", "fields"), [(api.mint, ALICE), (api.verify, {"token": "a.b.c"}), (api.revoke, ALICE)]
)
def test_the_keys_own_limits_hold(project, call, fields):
    assert refused(call, "sk_live_nothing", **fields)[1] == "unauthorized"
    key = new_key("--ip", "203.0.113.0/24", "--rate-limit", "1")
    for outside in (None, "198.51.100.1"):
        assert refused(call, key.key, address=outside, **fields)[1] == "origin_not_allowed"
    call(key.key, address="203.0.113.9", **fields)
    assert refused(call, key.key, address="203.0.113.9", **fields)[1] == "rate_limited"
    revoke_key(key.row, STAFF)
    assert refused(call, key.key, address="203.0.113.9", **fields)[1] == "unauthorized"


def test_a_publishable_key_only_mints_and_only_for_its_origins(webpage):
    assert refused(api.mint, webpage.key, room_id="public-1")[1] == "origin_not_allowed"
    token = api.mint(webpage.key, room_id="public-1", origin=ORIGIN).token
    assert refused(api.mint, webpage.key, origin=ORIGIN, **ALICE)[1] == "field_not_permitted"
    assert refused(api.verify, webpage.key, token)[1] == "action_not_permitted"
    assert refused(api.revoke, webpage.key, room_id="public-1")[1] == "action_not_permitted"


def test_a_revocation_stays_inside_the_key(project):
    key = new_key("--channel", "team-*")
    assert refused(api.revoke, key.key, room_id="standup")[1] == "channel_not_authorized"
    assert api.revoke(key.key, participant_id="alice").only_patterns == ["team-*"]


def test_uses_and_refusals_are_counted_with_no_job_running(
    backend, django_capture_on_commit_callbacks
):
    with django_capture_on_commit_callbacks(execute=True):
        api.mint(backend.key, **ALICE)
        refused(api.mint, backend.key, role="nobody")
        assert not UsageHour.objects.exists()
    assert list(UsageHour.objects.values_list("tokens", "refusals")) == [(1, 1)]
    assert Refusal.objects.get().code == "unknown_role"
