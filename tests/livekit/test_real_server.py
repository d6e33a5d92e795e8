"""Against a real livekit-server on PATH, behind real nginx. These alone may skip in CI."""

import asyncio
import json
import shutil

import httpx
import pytest
from livekit import api, rtc

from tests.livekit.conftest import connect_provider
from tests.livekit.stand_in import KEY
from tests.support.api import ALICE, VENDOR_SECRET, claims_of, ok
from tests.support.nginx import gate_proxy
from tests.support.processes import Daemon, free_port
from tests.support.server import Roomkey

pytestmark = pytest.mark.skipif(
    not shutil.which("livekit-server"), reason="livekit-server is not on PATH."
)
MICROPHONE, CAMERA = rtc.TrackSource.SOURCE_MICROPHONE, rtc.TrackSource.SOURCE_CAMERA


class Stage:
    def __init__(self, server, livekit_port, gate_port):
        self.server, self.api = server, server.api()
        self.direct, self.gated = f"ws://127.0.0.1:{livekit_port}", f"ws://127.0.0.1:{gate_port}"

    async def join(self, token, url=None):
        room = rtc.Room()
        room.reissued = []
        room.on("token_refreshed", lambda: room.reissued.append(room._token))
        await room.connect(url or self.gated, token)
        return room

    def validate(self, token):
        url = f"{self.gated.replace('ws', 'http')}/rtc/validate"
        return httpx.get(url, params={"access_token": token}, trust_env=False).status_code

    async def listed(self, room):
        async with api.LiveKitAPI(self.direct, KEY, VENDOR_SECRET) as livekit:
            request = api.ListParticipantsRequest(room=room)
            return {
                p.identity: p for p in (await livekit.room.list_participants(request)).participants
            }


@pytest.fixture(scope="module")
def stage(tmp_path_factory):
    directory, port = tmp_path_factory.mktemp("livekit"), free_port()
    server = Roomkey(directory)
    # Without node_ip and stun_servers, LiveKit and its clients would ask public STUN servers.
    config = {
        "port": port,
        "bind_addresses": ["127.0.0.1"],
        "keys": {KEY: VENDOR_SECRET},
        "webhook": {"api_key": KEY, "urls": [f"{server.url}/v1/webhooks/livekit/demo"]},
        "rtc": {
            "tcp_port": 0,
            "udp_port": free_port(),
            "node_ip": "127.0.0.1",
            "use_external_ip": False,
            "use_ice_lite": True,
            "enable_loopback_candidate": True,
            "ips": {"includes": ["127.0.0.0/8"]},
            "stun_servers": [f"127.0.0.1:{free_port()}"],
        },
    }
    (directory / "livekit.yaml").write_text(json.dumps(config))
    command = ["livekit-server", "--config", directory / "livekit.yaml"]
    livekit = Daemon(command, port, directory / "livekit.log")
    with server, livekit, gate_proxy(directory, server.port, port) as nginx:
        stage = Stage(server, port, nginx.port)
        connect_provider(server, "--url", stage.gated, "--api-url", stage.direct)
        yield stage


async def until(check):
    async with asyncio.timeout(20):
        while not check():
            await asyncio.sleep(0.05)


async def publishes(room, source):
    if source == MICROPHONE:
        track = rtc.LocalAudioTrack.create_audio_track("voice", rtc.AudioSource(48000, 1))
    else:
        track = rtc.LocalVideoTrack.create_video_track("face", rtc.VideoSource(320, 240))
    try:
        await room.local_participant.publish_track(track, rtc.TrackPublishOptions(source=source))
    except rtc.participant.PublishTrackError:
        return False
    return True


def test_each_role_publishes_what_it_may_and_no_more(stage):
    async def attempt(role, source):
        room = await stage.join(stage.api.token(role=role, participantId=f"{role}-{source}"))
        try:
            return await publishes(room, source)
        finally:
            await room.disconnect()

    async def scenario():
        cases = [
            ("speaker", CAMERA),
            ("audio", MICROPHONE),
            ("audio", CAMERA),
            ("viewer", MICROPHONE),
        ]
        return await asyncio.gather(*(attempt(*case) for case in cases))

    assert asyncio.run(scenario()) == [True, True, False, False]


def test_a_promotion_takes_effect_in_the_call(stage):
    async def scenario():
        room = await stage.join(stage.api.token(role="viewer", roomId="webinar"))
        await until(lambda: room.reissued)
        before = room.reissued[-1]
        assert stage.validate(before) == 200
        ok(stage.api.change_role("speaker", room="webinar"))
        await until(lambda: claims_of(room.reissued[-1])["video"]["canPublish"])
        assert await publishes(room, MICROPHONE)
        assert (await stage.listed("webinar"))["alice"].permission.hidden is False
        await room.disconnect()
        assert stage.validate(before) == 401
        await (await stage.join(room.reissued[-1])).disconnect()

    asyncio.run(scenario())


def test_a_revoked_person_is_removed_and_cannot_return(stage):
    async def scenario():
        room = await stage.join(stage.api.token())
        bystander = await stage.join(stage.api.token(participantId="bob"))
        await until(lambda: room.reissued)
        stage.api.revoke(**ALICE)
        await until(lambda: not room.isconnected())
        token = room.reissued[-1]
        assert "jti" not in claims_of(token)
        with pytest.raises(rtc.ConnectError, match="401"):
            await stage.join(token)
        # Around the gate LiveKit lets her in, and the webhook takes her out again.
        sneaked = await stage.join(token, stage.direct)
        await until(lambda: not sneaked.isconnected())
        assert list(await stage.listed("standup")) == ["bob"]
        await bystander.disconnect()

    asyncio.run(scenario())


def test_revoking_a_key_or_a_room_empties_calls(stage):
    async def scenario():
        key = stage.server.create_key()
        by_key = await stage.join(stage.server.api(key["key"]).token(roomId="a"))
        in_room = await stage.join(stage.api.token(roomId="b"))
        stage.api.revoke(roomId="nobody-is-here", participantId="nobody")
        stage.server.run("key", "revoke", key["id"])
        await until(lambda: not by_key.isconnected())
        assert in_room.isconnected()
        stage.api.revoke(roomId="b")
        await until(lambda: not in_room.isconnected())

    asyncio.run(scenario())
    assert "will be retried" not in stage.server.log


def test_creating_a_room_twice_gives_the_same_room(stage):
    body = {"name": "made", "max_participants": 3, "agents": [{"agent_name": "bot"}]}
    first = ok(stage.api.post("/rooms", body))
    assert first["sid"].startswith("RM_")
    assert ok(stage.api.post("/rooms", body)) == first
