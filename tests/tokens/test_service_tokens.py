"""Tokens for a vendor's own API, judged by that vendor's SDK."""

import json
import time
from dataclasses import asdict

import pytest
from django.core.management import CommandError
from livekit import api

from tests.support.api import VENDOR_SECRET, command, gate, new_key, ok, refusal, set_provider
from tests.support.processes import node

GRANTS = {
    "rooms": {"room_create", "room_list"},
    "record": {"room_record"},
    "ingress": {"ingress_admin"},
    "agent": {"agent"},
}
SERVICES = ("videosdk-v0:api", *(f"livekit:{name}" for name in GRANTS))


@pytest.fixture
def operator(project):
    return new_key(*(f"--service={name}" for name in SERVICES))


def ask(key, name="livekit:record", **body):
    format, _, service = name.partition(":")
    return key.post("/v1/service-tokens", {"format": format, "service": service, **body})


@pytest.mark.parametrize("service", GRANTS)
def test_a_livekit_service_has_just_its_own_grants(operator, service):
    set_provider("livekit", "--url", "wss://media.example.com")
    reply = ok(ask(operator, f"livekit:{service}"))
    assert set(reply) == {"token", "expiresAt", "tokenId", "format", "url"}
    assert (reply["format"], reply["url"]) == ("livekit", "wss://media.example.com")
    video = asdict(api.TokenVerifier("vendor-key", VENDOR_SECRET).verify(reply["token"]).video)
    by_default = {name for name, value in asdict(api.VideoGrants()).items() if value}
    assert {name for name, value in video.items() if value} - by_default == GRANTS[service]


def test_videosdks_is_a_crawler_token(operator):
    set_provider("videosdk-v0")
    claims = node("videosdkVerify", ok(ask(operator, "videosdk-v0:api"))["token"], VENDOR_SECRET)
    assert (claims["apikey"], claims["roles"], claims["version"]) == ("vendor-key", ["crawler"], 2)
    assert claims["exp"] - claims["iat"] == 300


def test_only_a_key_that_was_given_the_service_gets_it(backend, webpage):
    assert refusal(ask(backend)) == (403, "action_not_permitted", "service")
    assert refusal(ask(webpage))[0] == 403
    recorder = new_key("--service", "livekit:record")
    assert ask(recorder, service="livekit:record").is_success
    assert refusal(ask(recorder, "livekit:rooms"))[0] == 403
    assert "Did you mean 'livekit:record'" in ask(recorder, "livekit:recording").text
    for options, kind in (
        (("--channel", "team-*"), "secret"),
        (("--channel", "**"), "publishable"),
    ):
        with pytest.raises(CommandError, match="reach every room"):
            new_key("--service", "livekit:record", *options, kind=kind)
    with pytest.raises(CommandError, match="no service"):
        new_key("--service", "record")


def test_it_lasts_an_hour_at_most(operator):
    assert ok(ask(operator, expiresInSec=3600))["expiresAt"] > time.time() + 3500
    for seconds in (0, 3601, "60"):
        assert refusal(ask(operator, expiresInSec=seconds)) == (
            400,
            "invalid_request",
            "expiresInSec",
        )


@pytest.mark.parametrize("name", SERVICES)
def test_it_is_logged_and_opens_no_room(operator, name):
    reply = ok(ask(operator, name))
    assert "service token" in operator.verify(reply["token"])["message"]
    assert gate(f"access_token={reply['token']}").status_code == 401
    assert operator.refresh(reply["token"]).status_code == 400
    [row] = json.loads(command("token", "list", "--project", "demo", "--json"))
    assert (row["tokenId"], row["role"]) == (reply["tokenId"], name)
