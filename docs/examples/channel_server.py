"""A small WebSocket server for Metered's clients, which asks Roomkey about everything they do.

    pip install websockets
    ROOMKEY_KEY=sk_live_... python channel_server.py

It relays messages on channels and between peers. It keeps no presence, and runs as one process.
"""

import asyncio
import json
import os
import time
from collections import defaultdict
from contextlib import suppress
from urllib.parse import parse_qsl, urlsplit
from urllib.request import Request, urlopen

from websockets.asyncio.server import broadcast, serve
from websockets.exceptions import ConnectionClosed

ROOMKEY_URL = os.environ.get("ROOMKEY_URL", "http://127.0.0.1:8000")
ROOMKEY_KEY = os.environ["ROOMKEY_KEY"]
PORT = int(os.environ.get("PORT", "8765"))
# A client that only listens is asked about this often, so that a revocation reaches it too.
RECHECK_SECONDS = 2
MAX_MESSAGE_BYTES = 64 * 1024
TRY_AGAIN_LATER = 1013

subscribers = defaultdict(set)
peers = defaultdict(set)


def post_to_roomkey(question):
    headers = {"Authorization": f"Bearer {ROOMKEY_KEY}"}
    request = Request(f"{ROOMKEY_URL}/v1/verify", json.dumps(question).encode(), headers)
    try:
        with urlopen(request, timeout=5) as reply:
            return json.load(reply)
    except OSError:
        # Without an answer, nothing is allowed.
        return {"allowed": False, "closeCode": TRY_AGAIN_LATER, "message": "Roomkey did not judge."}


class Client:
    def __init__(self, socket):
        self.socket, self.peer_id, self.channels = socket, None, set()
        query = dict(parse_qsl(urlsplit(socket.request.path).query))
        if "key" in query:
            origin, address = socket.request.headers.get("Origin"), socket.remote_address[0]
            self.credential = {"key": query["key"], "origin": origin, "address": address}
        else:
            self.credential = {"token": query.get("token", "")}

    async def ask(self, **question):
        """Roomkey's verdict. The connection is closed if the credential itself is no good."""
        question |= {**self.credential, "format": "metered", "participantId": self.peer_id}
        verdict = await asyncio.to_thread(post_to_roomkey, question)
        is_only_this_action = "action" in question and verdict.get("closeCode") in (None, 4003)
        if not (verdict["allowed"] or is_only_this_action):
            await self.socket.close(verdict["closeCode"] or 4001, verdict["message"][:30])
        return verdict

    async def send(self, type, **fields):
        await self.socket.send(json.dumps({"type": type, **fields}))

    async def run(self):
        verdict = await self.ask()
        if not verdict["allowed"]:
            return
        self.peer_id = verdict["participantId"]
        peers[self.peer_id].add(self.socket)
        rechecking = asyncio.create_task(self.recheck())
        try:
            await self.send(
                "welcome",
                peerId=self.peer_id,
                expiresAt=verdict["expiresAt"],
                serverTime=int(time.time()),
                maxMessageSize=MAX_MESSAGE_BYTES,
                # This holds iceServers when the project has TURN servers.
                metadata=verdict["metadata"] or {},
            )
            async for text in self.socket:
                await self.answer(text)
        finally:
            rechecking.cancel()
            forget(peers, self.peer_id, self.socket)
            for channel in self.channels:
                forget(subscribers, channel, self.socket)

    async def recheck(self):
        while True:
            await asyncio.sleep(RECHECK_SECONDS)
            await self.ask()
            for channel in list(self.channels):
                if not (await self.ask(action="subscribe", channel=channel))["allowed"]:
                    await self.socket.close(4003, "A channel is no longer allowed.")

    async def answer(self, text):
        try:
            frame = dict(json.loads(text))
        except (ValueError, TypeError):
            await self.send("error", code="malformed_message")
            return
        if frame.get("type") == "ping":
            await self.send("pong")
        elif error := await self.carry_out(frame):
            await self.send("error", code=error, requestId=frame.get("requestId"))
        elif "requestId" in frame:
            await self.send("ack", requestId=frame["requestId"])

    async def carry_out(self, frame):
        """Returns Metered's error code, or None when it is done."""
        action, channel, data = frame.get("type"), str(frame.get("channel", "")), frame.get("data")
        if action == "unsubscribe":
            self.channels.discard(channel)
            return forget(subscribers, channel, self.socket)
        if action not in ("subscribe", "publish", "send"):
            return "unknown_type"
        verdict = await self.ask(action=action, channel=None if action == "send" else channel)
        if not verdict["allowed"]:
            return "channel_not_authorized" if verdict["closeCode"] else "action_not_permitted"
        message = {"from": self.peer_id, "data": data}
        if action == "subscribe":
            self.channels.add(channel)
            subscribers[channel].add(self.socket)
        elif action == "publish":
            others = subscribers.get(channel, set()) - {self.socket}
            broadcast(others, json.dumps({"type": "message", "channel": channel, **message}))
        elif recipients := peers.get(str(frame.get("to"))):
            broadcast(recipients, json.dumps({"type": "direct", **message}))
        else:
            return "peer_not_found"
        return None


def forget(table, name, socket):
    table[name].discard(socket)
    if not table[name]:
        del table[name]


async def handle(socket):
    with suppress(ConnectionClosed):
        await Client(socket).run()


async def main():
    async with serve(handle, "127.0.0.1", PORT, max_size=MAX_MESSAGE_BYTES) as server:
        print(f"Listening on ws://127.0.0.1:{PORT}", flush=True)
        await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(main())
