"""The example server in the docs, with both of Metered's SDKs as its clients."""

import asyncio
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from metered_realtime import (
    Connected,
    Disconnected,
    Message,
    SignallingClient,
    SignallingConnectError,
)

from tests.support.processes import ROOT, Daemon, free_port, node
from tests.support.server import Roomkey

TURN = ["turn:127.0.0.1:3478"]


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("channels"), free_port()
    with Roomkey(folder, migrated=True) as server:
        server.run("turn", "set", "--project", "demo", "--secret-stdin", "--url", *TURN, stdin="s")
        env = {"ROOMKEY_URL": server.url, "ROOMKEY_KEY": server.api().key, "PORT": str(port)}
        command = [sys.executable, ROOT / "docs/examples/channel_server.py"]
        with Daemon(command, port, folder / "channels.log", env=env):
            yield server.api(), f"ws://127.0.0.1:{port}"


def client_with(url, tokens):
    async def next_token():
        return tokens.pop(0)

    return SignallingClient(url=url, token_provider=next_token)


def with_python(url, tokens):
    async def connect():
        client, events, done = client_with(url, tokens), [], asyncio.Event()

        @client.on(Connected)
        def welcomed(welcome):
            events.append(list(welcome.ice_servers[0].urls))
            if not tokens:
                done.set()

        client.on(Disconnected, lambda event: events.append(event.code))
        try:
            await client.connect()
        except SignallingConnectError as error:
            return [error.close_code]
        await asyncio.wait_for(done.wait(), 30)
        seen = list(events)
        await client.close()
        return seen

    return asyncio.run(connect())


def with_node(url, tokens):
    return node("meteredConnect", url, tokens)


def test_both_sdks_get_ice_servers_a_refusal_and_a_refresh(served):
    api, url = served

    def story(connect):
        revoked = api.mint(format="metered", peerId="mallory")
        api.revoke(tokenId=revoked["tokenId"])
        refused = connect(url, [revoked["token"]])
        brief = api.token(format="metered", expiresInSec=6)
        return refused, connect(url, [brief, api.renew(brief)])

    with ThreadPoolExecutor() as side_by_side:
        stories = list(side_by_side.map(story, (with_python, with_node)))
    assert stories == [([4001], [TURN, 4002, TURN])] * 2


def test_each_action_is_judged_and_a_revocation_closes_the_connection(served):
    api, url = served

    async def story():
        ann, bob = (
            client_with(url, [api.token(format="metered", participantId=name, role=role)])
            for name, role in (("ann", "speaker"), ("bob", "viewer"))
        )
        heard = asyncio.Queue()
        for kind in (Message, Disconnected):
            bob.on(kind, heard.put_nowait)
        await asyncio.gather(ann.connect(), bob.connect())
        await bob.subscribe("standup")
        with pytest.raises(Exception, match="action_not_permitted"):
            await bob.publish("standup", "no")
        with pytest.raises(Exception, match="channel_not_authorized"):
            await ann.subscribe("board")
        await ann.publish("standup", "hello")
        assert (await heard.get()).data == "hello"
        api.revoke(participantId="bob")
        assert (await heard.get()).code == 4001
        await ann.close()

    asyncio.run(asyncio.wait_for(story(), 30))
