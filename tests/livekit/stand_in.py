"""A LiveKit server without media, which behaves as livekit-server 1.13.4 was seen to.

It parses RoomService calls with LiveKit's own protobuf messages and checks their grants. On /rtc
it reads a token from a form body too, and accepts `publish=`. It keeps the entries of a crashed
server, whose removal only times out.
"""

import base64
import email
import hashlib
import json
import threading
import time
import uuid
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

import jwt
from google.protobuf import json_format
from livekit import api

from tests.support.api import VENDOR_SECRET, claims_of

KEY = "vendor-key"
METHODS = {
    "CreateRoom": (api.CreateRoomRequest, "room_create"),
    "ListRooms": (api.ListRoomsRequest, "room_list"),
    "ListParticipants": (api.ListParticipantsRequest, "room_admin"),
    "GetParticipant": (api.RoomParticipantIdentity, "room_admin"),
    "RemoveParticipant": (api.RoomParticipantIdentity, "room_admin"),
    "UpdateParticipant": (api.UpdateParticipantRequest, "room_admin"),
}


class StandIn(ThreadingHTTPServer):
    request_queue_size = 256

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"ws://127.0.0.1:{self.server_port}"
        self.rooms, self.calls = {}, []
        # None, "hang", or the HTTP status with which every call fails.
        self.fault = None
        # Identities and rooms for which calls hang until `released`, and then fail.
        self.stale, self.released = set(), threading.Event()
        self.secrets, self.leeway = {KEY: VENDOR_SECRET}, timedelta(minutes=1)
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self.released.set()
        self.shutdown()
        self.server_close()

    def join(self, token, publish=""):
        claims = claims_of(token)
        video = claims["video"]
        permission = api.ParticipantPermission(
            hidden=video.get("hidden", False),
            can_update_metadata=video.get("canUpdateOwnMetadata", False),
            can_publish=video["canPublish"],
            can_subscribe=video["canSubscribe"] and not publish,
            can_publish_data=video["canPublishData"],
            can_publish_sources=[source.upper() for source in video.get("canPublishSources", [])],
        )
        info = api.ParticipantInfo(
            sid=f"PA_{uuid.uuid4().hex}",
            identity=claims["sub"] + (publish and f"#{publish}"),
            name=claims.get("name"),
            metadata=claims.get("metadata"),
            attributes=claims.get("attributes"),
            permission=permission,
            joined_at=int(time.time()),
            joined_at_ms=time.time_ns() // 10**6,
        )
        self.rooms.setdefault(video["room"], {})[info.identity] = info
        return info

    def present(self):
        return sorted(
            f"{room}/{who}" for room, people in list(self.rooms.items()) for who in list(people)
        )

    def called(self, method):
        return [request for name, request in self.calls if name == method]

    def answer(self, method, request):
        people = self.rooms.get(getattr(request, "room", None), {})
        if method == "CreateRoom":
            self.rooms.setdefault(request.name, {})
            return api.Room(name=request.name, sid="RM_1")
        if method == "ListRooms":
            return api.ListRoomsResponse(rooms=[api.Room(name=name) for name in list(self.rooms)])
        if method == "ListParticipants":
            return api.ListParticipantsResponse(participants=list(people.values()))
        if request.identity not in people:
            return None
        if method == "GetParticipant":
            return people[request.identity]
        if method == "RemoveParticipant":
            del people[request.identity]
            return api.RemoveParticipantResponse()
        people[request.identity].permission.CopyFrom(request.permission)
        people[request.identity].attributes.update(request.attributes)
        return people[request.identity]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        path, _, query = self.path.partition("?")
        if not path.startswith("/rtc"):
            return self.reply(200, f"reached {path}")
        fields = {}
        for name, value in (*parse_qsl(query), *self.form_fields()):
            fields.setdefault(name, value)
        token = self.headers.get("Authorization", "").removeprefix("Bearer ")
        token = token or fields.get("access_token", "")
        try:
            jwt.decode(token, self.server.secrets.get(claims_of(token)["iss"], "none"), ["HS256"])
        except jwt.PyJWTError:
            return self.reply(401, "no permissions to access the room")
        if not path.endswith("/validate"):
            self.server.join(token, fields.get("publish", ""))
        return self.reply(200, "success")

    def form_fields(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        while "Transfer-Encoding" in self.headers and (size := int(self.rfile.readline(), 16)):
            body += self.rfile.read(size + 2)[:-2]
        head = f"Content-Type: {self.headers['Content-Type']}\r\n\r\n"
        form = email.message_from_bytes(head.encode() + body)
        parts = form.get_payload() if form.is_multipart() else ()
        return [(p.get_param("name", header="Content-Disposition"), p.get_payload()) for p in parts]

    def do_POST(self):
        server, method = self.server, self.path.removeprefix("/twirp/livekit.RoomService/")
        message, needs = METHODS[method]
        request = json_format.Parse(self.rfile.read(int(self.headers["Content-Length"])), message())
        token = self.headers["Authorization"].removeprefix("Bearer ")
        server.calls.append((method, request))
        if server.fault == "hang":
            return server.released.wait(30)
        if server.fault:
            return self.reply(server.fault, f"private detail {token}")
        target = getattr(request, "identity", getattr(request, "room", None))
        if target in server.stale and method != "GetParticipant":
            server.released.wait(120)
            return self.reply(503, '{"code": "unavailable", "msg": "no response from servers"}')
        key = claims_of(token)["iss"]
        try:
            verifier = api.TokenVerifier(key, server.secrets.get(key, "none"), leeway=server.leeway)
            video = verifier.verify(token).video
        except jwt.PyJWTError:
            return self.reply(401, f"invalid token: {token}")
        if not getattr(video, needs) or video.room != getattr(request, "room", ""):
            return self.reply(401, '{"code": "unauthenticated"}')
        if (result := server.answer(method, request)) is None:
            return self.reply(404, '{"code": "not_found", "msg": "no such participant"}')
        return self.reply(200, json_format.MessageToJson(result, preserving_proto_field_name=True))

    def reply(self, status, text):
        self.send_response(status)
        self.send_header("Location", self.path[:100])
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *arguments):
        pass


def reissue(token, info=None, key=KEY, secret=VENDOR_SECRET):
    """What LiveKit hands a connected client: new times, no jti, no private claim."""
    old, now = claims_of(token), int(time.time())
    claims = {name: old[name] for name in ("sub", "video", "attributes")}
    if info:
        claims["attributes"] = dict(info.attributes)
        claims["sub"] = info.identity
        claims["video"] |= {
            "canSubscribe": info.permission.can_subscribe,
            "canPublishSources": [
                api.TrackSource.Name(each).lower() for each in info.permission.can_publish_sources
            ],
            "hidden": info.permission.hidden,
            "canPublish": info.permission.can_publish,
            "canPublishData": info.permission.can_publish_data,
        }
    return jwt.encode(claims | {"iss": key, "iat": now, "nbf": now, "exp": now + 600}, secret)


def webhook(info, room="standup", event="participant_joined", secret=VENDOR_SECRET):
    """The keyword arguments of a signed webhook request."""
    message = api.WebhookEvent(
        event=event, id=uuid.uuid4().hex, room=api.Room(name=room), participant=info
    )
    return signed_webhook(json.dumps(json_format.MessageToDict(message)), secret)


def signed_webhook(body, secret=VENDOR_SECRET, **claims):
    digest = base64.b64encode(hashlib.sha256(body.encode()).digest()).decode()
    token = api.AccessToken(KEY, secret).with_sha256(digest).to_jwt()
    if claims:
        token = jwt.encode(claims_of(token) | claims, secret)
    headers = {"Authorization": token, "Content-Type": "application/webhook+json"}
    return {"content": body, "headers": headers}


def foreign_token(identity, room="standup", **rights):
    """What a bot signs for itself with LiveKit's key."""
    grants = api.VideoGrants(room_join=True, room=room, **rights)
    return api.AccessToken(KEY, VENDOR_SECRET).with_identity(identity).with_grants(grants).to_jwt()
