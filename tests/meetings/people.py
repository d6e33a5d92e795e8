"""Signed-in callers of the meeting routes."""

import time

import jwt

from tests.support.api import Api, in_process

JWT_SECRET = "the-secret-that-the-media-server-shares"
ISSUER = "videocall-meeting-backend"


def session_token(email, **changes):
    now = int(time.time())
    claims = {"sub": email, "name": "Someone", "iat": now, "exp": now + 3600, "iss": ISSUER}
    return jwt.encode({k: v for k, v in (claims | changes).items() if v is not None}, JWT_SECRET)


def result(reply, status=200):
    assert (reply.status_code, reply.json()["success"]) == (status, True), reply.text
    return reply.json()["result"]


def problem(reply):
    body = reply.json()
    assert (body["success"], set(body["result"])) == (False, {"code", "message"}), reply.text
    return reply.status_code, body["result"]["code"]


class Person(Api):
    def __init__(self, name, http=None, meeting="r1", token=None):
        self.email = name if "@" in name else f"{name}@example.com"
        self.path = f"/api/v1/meetings/{meeting}"
        super().__init__(http or in_process(), token or session_token(self.email))

    def create(self, **body):
        return self.post("/api/v1/meetings", {"meeting_id": self.path.rpartition("/")[2], **body})

    def read(self, route=""):
        return self.send("GET", f"{self.path}/{route}".rstrip("/"))

    def do(self, route, **body):
        return self.post(f"{self.path}/{route}", body or None)

    def patch(self, **body):
        return self.send("PATCH", self.path, body)

    def delete(self):
        return self.send("DELETE", self.path)

    def join(self, **body):
        return result(self.do("join", **body))

    def status(self):
        return result(self.read("status"))
