"""What each format holds, judged by the vendors' examples and their own SDKs."""

import json

import jwt
import pytest
from livekit import api as livekit

from tests.support.api import (
    ALICE,
    ALL_FORMATS,
    VENDOR_SECRET,
    claims_of,
    edit_role,
    refusal,
    set_provider,
)
from tests.support.processes import node

SERVICES = ["canRecord", "canHls", "canLivestream", "canTranscribe", "canWhiteboard"]
MEDIA = ["canPublish", "canSubscribe", "canPublishData", "canSubscribeData"]


def vendor_claims(claims):
    return {k: v for k, v in claims.items() if k not in ("iat", "nbf", "exp", "jti", "roomkey")}


def test_videosdk_sample_token(backend):
    set_provider("videosdk", key_id="vsdk_live_a1b2c3d4")
    claims = backend.claims(role="host", roomId="team-standup", participantId="alice-42")
    assert vendor_claims(claims) == {
        "roomId": "team-standup",
        "participantId": "alice-42",
        "isViewer": False,
        "joinPolicy": {"mode": "direct"},
        "grant": dict.fromkeys([*MEDIA, *SERVICES, "canModerate"], True)
        | {"canPublishSources": ["camera", "microphone", "screen"]},
        "iss": "vsdk_live_a1b2c3d4",
    }
    assert claims["iat"] == claims["nbf"] == claims["exp"] - 3600


def test_one_token_serves_a_whole_audience(backend):
    claims = claims_of(backend.mint(role="viewer")["token"])
    assert claims["isViewer"] is True
    assert not {"roomId", "participantId"} & set(claims)


def test_a_grant_is_spelled_out_with_its_defaults(backend):
    assert backend.claims(grant={})["grant"] == dict.fromkeys(
        [*MEDIA, *SERVICES, "canModerate"], False
    ) | {"canSubscribeData": True, "canPublishSources": ["camera", "microphone", "screen"]}


def test_metered_sample_token(backend):
    sample = {
        "channels": ["app_7/call-*"],
        "permissions": ["publish", "subscribe", "presence", "send"],
        "metadata": {
            "iceServers": [{"urls": "turn:t.example", "username": "u", "credential": "c"}]
        },
        "peerMetadata": {"username": "Alice", "avatarUrl": "https://example.com/a.png"},
    }
    token = backend.mint(peerId="user-1", expiresInSec=3600, **sample)["token"]
    judged = node("jsonwebtokenVerify", token, backend.key)
    assert judged["header"]["kid"] == backend.id
    assert vendor_claims(judged["payload"]) == sample | {"sub": "user-1"}


def test_livekit_sample_token(backend):
    set_provider("livekit", key_id="devkey")
    claims = backend.claims(format="livekit", roomId="voice_12345", participantId="user_12345")
    assert (claims["iss"], claims["sub"]) == ("devkey", "user_12345")
    assert claims["video"] == {
        **dict.fromkeys(["roomJoin", "canPublish", "canSubscribe", "canPublishData"], True),
        "room": "voice_12345",
        "canPublishSources": ["camera", "microphone", "screen_share", "screen_share_audio"],
    }


def test_videocall_sample_token(backend):
    person = {"participantId": "alice@example.com", "name": "Alice"}
    claims = backend.claims(format="videocall", role="host", roomId="standup-2024", **person)
    assert vendor_claims(claims) == {
        "sub": "alice@example.com",
        "room": "standup-2024",
        "room_join": True,
        "is_host": True,
        "display_name": "Alice",
        "observer": False,
        "iss": "videocall-meeting-backend",
    }


@pytest.mark.parametrize(
    ("role", "permissions"),
    [("host", ["allow_join", "allow_mod"]), ("speaker", ["allow_join"]), ("guest", ["ask_join"])],
)
def test_videosdk_verifies_v0(backend, role, permissions):
    set_provider("videosdk-v0", secret=VENDOR_SECRET + "\r\n")
    claims = node("videosdkVerify", backend.token(format="videosdk-v0", role=role), VENDOR_SECRET)
    fixed = {"apikey": "vendor-key", "version": 2, "roles": ["rtc"]}
    assert vendor_claims(claims) == fixed | ALICE | {"permissions": permissions}


def test_videosdk_verifies_v1(backend):
    assert node("videosdkVerify", backend.token(), backend.key)["iss"] == backend.id


@pytest.mark.parametrize(
    ("role", "expected"),
    [
        ("host", {"room_admin": True, "room_record": None, "room_create": None}),
        ("audio", {"can_publish": True, "can_publish_sources": ["microphone"]}),
        ("viewer", {"can_publish": False, "can_publish_data": False, "hidden": True}),
    ],
)
def test_livekit_verifies_with_its_development_pair(backend, role, expected):
    assert set_provider("livekit", key_id="devkey", secret="secret").count("short") == 1
    extras = {"name": "Alice", "metadata": {"a": 1}, "attributes": {"team": "red"}}
    token = backend.token(format="livekit", role=role, agents=[{"agentName": "bot"}], **extras)
    claims = livekit.TokenVerifier("devkey", "secret").verify(token)
    assert {name: getattr(claims.video, name) for name in expected} == expected
    assert (claims.identity, claims.name, claims.attributes["team"]) == ("alice", "Alice", "red")
    assert json.loads(claims.metadata) == {"a": 1}
    assert claims.room_config.agents[0].agent_name == "bot"


def test_livekit_never_gets_an_empty_source_list(backend):
    grant = {"canPublish": True, "canPublishSources": []}
    assert backend.claims(format="livekit", grant=grant)["video"]["canPublish"] is False


@pytest.mark.parametrize(
    ("format", "seconds"), list(zip(ALL_FORMATS, [3600] * 3 + [900, 600], strict=True))
)
def test_every_format_has_its_lifetime_an_id_and_no_audience(backend, format, seconds):
    reply = backend.mint(format=format, roomId="standup", participantId=42)
    claims = jwt.decode(reply["token"], backend.key, ["HS256"])
    assert (claims["exp"], claims["jti"]) == (reply["expiresAt"], reply["tokenId"])
    assert claims["exp"] - claims["iat"] == seconds
    assert claims.get("sub", claims.get("participantId")) == reply["participantId"] == "42"
    assert "aud" not in claims


@pytest.mark.parametrize(
    ("format", "role", "named"),
    [
        ("videosdk-v0", "audio", "canPublishSources"),
        ("videosdk-v0", "viewer", "canPublishData"),
        ("metered", "guest", "ask"),
        ("livekit", "guest", "ask"),
        ("videocall", "guest", "ask"),
        ("videocall", "viewer", "canPublish"),
    ],
)
def test_a_limit_that_the_format_cannot_hold_is_refused(backend, format, role, named):
    reply = backend.ask(format=format, role=role, **ALICE)
    assert refusal(reply)[:2] == (400, "not_expressible")
    assert named in reply.json()["message"]
    set_provider(format, "--accept-wider")
    assert backend.token(format=format, role=role)


@pytest.mark.parametrize("format", ["videosdk-v0", "livekit", "videocall"])
def test_rights_that_the_format_cannot_hold_are_listed(backend, format):
    assert backend.mint(format=format, role="host", **ALICE)["unsupported"] == SERVICES


def test_the_default_format(backend):
    set_provider("livekit", "--url", "wss://livekit.example.com")
    assert backend.mint(**ALICE)["format"] == "videosdk"
    set_provider("videocall", "--default")
    set_provider("livekit", "--default")
    assert backend.mint(**ALICE)["url"] == "wss://livekit.example.com"
    assert backend.mint(peerId="alice")["format"] == "metered"


@pytest.mark.parametrize(
    ("templates", "body", "channels"),
    [
        ([], {}, ["**"]),
        ([], {"roomId": "a*"}, [r"a\*"]),
        (["user-{participantId}/**"], {"peerId": "*"}, [r"user-\*/**"]),
        (["{participantId}/{roomId}"], {"peerId": "{roomId}", "roomId": "r"}, ["{roomId}/r"]),
        (["user-{participantId}/**", "r/{roomId}"], {}, ["user-alice/**"]),
        (["user-{participantId}/**"], {"channels": ["user-alice/in"]}, ["user-alice/in"]),
        (["user-{participantId}/**"], {"channels": ["user-bob/in"]}, "channel_not_authorized"),
        (["user-{participantId}/**"], {"roomId": "lobby"}, "channel_not_authorized"),
        (["{participantId}/**"], {"peerId": "_system"}, "channel_reserved"),
    ],
)
def test_channels_and_templates(backend, templates, body, channels):
    edit_role("speaker", channel_templates=templates)
    reply = backend.ask(**{"role": "speaker", "peerId": "alice"} | body).json()
    assert (reply.get("error") or claims_of(reply["token"])["channels"]) == channels
