"""A team's app on loopback: its identity provider's keys, and its own check of membership."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import jwt
from cryptography.hazmat.primitives.asymmetric import ec
from jwt.algorithms import ECAlgorithm

from tests.support.api import command, new_key

EVERYONE_SPEAKS = [{"rooms": ["**"], "role": "speaker"}]
ROLES = ("--role", "speaker", "--role", "host", "--role", "viewer")


class App(ThreadingHTTPServer):
    request_queue_size = 256

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.keys, self.asked = [], []
        # By path: a status and a body, a function that returns them, or "hang".
        self.answers, self.released = {}, threading.Event()
        self.rotate()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self.released.set()
        self.shutdown()
        self.server_close()

    def rotate(self):
        self.key, self.kid = ec.generate_private_key(ec.SECP256R1()), f"key-{time.time_ns()}"
        self.keys = [ECAlgorithm.to_jwk(self.key.public_key(), as_dict=True) | {"kid": self.kid}]

    def sign_in(self, kid=None, **claims):
        usual = {"iss": self.url, "aud": "app", "sub": "ann", "exp": int(time.time()) + 7200}
        return jwt.encode(usual | claims, self.key, "ES256", {"kid": kid or self.kid})

    def definition(self, **changes):
        usual = {"issuer": [self.url], "require": {"/aud": ["app"]}, "rules": EVERYONE_SPEAKS}
        return usual | changes

    def times_asked(self, path="/jwks"):
        return sum(each == path for each, _, _ in self.asked)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        app, body = self.server, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        app.asked.append((self.path, self.headers, body))
        usual = {
            "/jwks": (200, {"keys": app.keys}),
            "/.well-known/openid-configuration": (
                200,
                {"issuer": app.url, "jwks_uri": f"{app.url}/jwks"},
            ),
        }
        answer = (usual | app.answers).get(self.path, (404, None))
        if answer == "hang":
            app.released.wait(30)
            return
        status, reply = answer(self.headers, json.loads(body)) if callable(answer) else answer
        self.send_response(status)
        self.send_header("Location", "/jwks")
        self.end_headers()
        self.wfile.write(json.dumps(reply).encode())

    do_POST = do_GET  # noqa: N815

    def log_message(self, *arguments):
        pass


def set_idp(folder, definition, *options, name="app", run=command, stdin=""):
    (folder / "idp.json").write_text(json.dumps(definition))
    return run("idp", "set", "--project", "demo", name, folder / "idp.json", *options, stdin=stdin)


def tied_key(*options):
    return new_key(
        "--idp",
        "app",
        *(options or ("--channel", "**", *ROLES)),
        "--rate-limit",
        10_000,
        kind="publishable",
    )


def trade(key, user_token, path="/v1/tokens", **body):
    body = {"roomId": "standup", **body} if path == "/v1/tokens" else body
    return key.post(path, body, headers={"X-User-Token": user_token})
