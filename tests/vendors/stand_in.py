"""Twilio's REST API and Centrifugo's HTTP API, as far as Roomkey calls them."""

import base64
import json
import threading
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

from tests.support.api import VENDOR_SECRET
from tests.support.vendors import TWILIO_KEY

API_KEY = "the-api-key"
NOT_FOUND = (404, {"code": 20404})


class Vendor(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url, self.rooms, self.is_down = f"http://127.0.0.1:{self.server_port}", {}, False
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def join(self, person="alice", room="standup"):
        self.rooms.setdefault(room, {})[person] = datetime.now(UTC).isoformat()

    def present(self):
        return sorted(f"{room}/{who}" for room, people in self.rooms.items() for who in people)

    def as_twilio(self, method, path, query, body):
        def page(name, items):
            # One item a page, and on another host, where Roomkey must not go.
            number = int(query.get("Page", 0))
            more = f"http://127.0.0.1:9/v1?Page={number + 1}" if items[number + 1 :] else None
            return 200, {name: items[number : number + 1], "meta": {"next_page_url": more}}

        match method, path:
            case "GET", ["Rooms"]:
                return page("rooms", [{"unique_name": name} for name in self.rooms])
            case "GET", ["Rooms", room, "Participants"] if room in self.rooms:
                people = list(self.rooms[room].items())
                return page(
                    "participants",
                    [{"identity": who, "sid": at, "date_created": at} for who, at in people],
                )
            case "POST", ["Rooms", room, "Participants", who] if body == b"Status=disconnected":
                return (200, {}) if self.rooms.get(room, {}).pop(who, None) else NOT_FOUND
        return NOT_FOUND

    def as_centrifugo(self, method, body):
        for people in self.rooms.values() if method == "disconnect" else ():
            people.pop(body["user"], None)
        present = {who: {"user": who} for who in self.rooms.get(body.get("channel"), ())}
        channels = {name: {} for name in self.rooms}
        return 200, {"result": {"channels": channels, "presence": present}}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url, body = urlsplit(self.path), self.rfile.read(int(self.headers.get("Content-Length", 0)))
        api, *path = map(unquote, url.path.split("/")[1:])
        login = base64.b64encode(f"{TWILIO_KEY}:{VENDOR_SECRET}".encode()).decode()
        if self.server.is_down:
            status, reply = 503, {}
        elif api == "v1" and self.headers["Authorization"] == f"Basic {login}":
            status, reply = self.server.as_twilio(
                self.command, path, dict(parse_qsl(url.query)), body
            )
        elif api == "api" and self.headers["X-API-Key"] == API_KEY:
            status, reply = self.server.as_centrifugo(path[0], json.loads(body))
        else:
            status, reply = 401, {}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(reply).encode())

    do_POST = do_GET  # noqa: N815

    def log_message(self, *arguments):
        pass
