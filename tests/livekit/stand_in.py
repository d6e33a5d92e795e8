"""A RoomService that parses calls with LiveKit's own protobuf messages and checks their grants."""

import base64
import hashlib
import json
import threading
import time
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import jwt
from google.protobuf import json_format
from livekit import api

from tests.support.api import VENDOR_SECRET, claims_of

KEY = "vendor-key"
METHODS = {
    "CreateRoom": (api.CreateRoomRequest, "room_create"),
    "ListRooms": (api.ListRoomsRequest, "room_list"),
    "ListParticipants": (api.ListParticipantsRequest, "room_admin"),
    "RemoveParticipant": (api.RoomParticipantIdentity, "room_admin"),
    "UpdateParticipant": (api.UpdateParticipantRequest, "room_admin"),
}


class StandIn(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"ws://127.0.0.1:{self.server_port}"
        self.rooms, self.calls = {}, []
        # None, "hang", or the HTTP status with which every call fails.
        self.fault = None
        self.released = threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self.released.set()
        self.shutdown()
        self.server_close()

    def join(self, token):
        claims = claims_of(token)
        video = claims["video"]
        permission = api.ParticipantPermission(
            hidden=video.get("hidden", False),
            can_publish=video["canPublish"],
            can_subscribe=video["canSubscribe"],
            can_publish_data=video["canPublishData"],
            can_publish_sources=[source.upper() for source in video.get("canPublishSources", [])],
        )
        info = api.ParticipantInfo(
            identity=claims["sub"], attributes=claims["attributes"], permission=permission
        )
        self.rooms.setdefault(video["room"], {})[info.identity] = info
        return info

    def present(self):
        return sorted(f"{room}/{who}" for room, people in self.rooms.items() for who in people)

    def called(self, method):
        return [request for name, request in self.calls if name == method]

    def answer(self, method, request):
        people = self.rooms.get(getattr(request, "room", None), {})
        if method == "CreateRoom":
            self.rooms.setdefault(request.name, {})
            return api.Room(name=request.name, sid="RM_1")
        if method == "ListRooms":
            return api.ListRoomsResponse(rooms=[api.Room(name=name) for name in self.rooms])
        if method == "ListParticipants":
            return api.ListParticipantsResponse(participants=people.values())
        if request.identity not in people:
            return None
        if method == "RemoveParticipant":
            del people[request.identity]
            return api.RemoveParticipantResponse()
        people[request.identity].permission.CopyFrom(request.permission)
        people[request.identity].attributes.update(request.attributes)
        return people[request.identity]


class Handler(BaseHTTPRequestHandler):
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
        try:
            video = api.TokenVerifier(KEY, VENDOR_SECRET).verify(token).video
        except jwt.PyJWTError:
            return self.reply(401, f"invalid token: {token}")
        if not getattr(video, needs) or video.room != getattr(request, "room", ""):
            return self.reply(401, '{"code": "unauthenticated"}')
        if (result := server.answer(method, request)) is None:
            return self.reply(404, '{"code": "not_found", "msg": "no such participant"}')
        return self.reply(200, json_format.MessageToJson(result, preserving_proto_field_name=True))

    def reply(self, status, text):
        self.send_response(status)
        self.send_header("Location", self.path)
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
        claims["video"] |= {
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
    body = json.dumps(json_format.MessageToDict(message))
    digest = base64.b64encode(hashlib.sha256(body.encode()).digest()).decode()
    token = api.AccessToken(KEY, secret).with_sha256(digest).to_jwt()
    headers = {"Authorization": token, "Content-Type": "application/webhook+json"}
    return {"content": body, "headers": headers}
