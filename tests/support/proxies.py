"""Real nginx and Caddy, running the configurations that the docs give."""

import os
import re
import socket
from http.client import HTTPResponse

from tests.support.processes import ROOT, Daemon, free_port, program

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "cm9vbWtleS10ZXN0LWtleQ==",
}


def _documented(name, port, roomkey_port, upstream_port):
    actual = {"8080": port, "8000": roomkey_port, "7880": upstream_port}
    text = (ROOT / "docs" / name).read_text()
    return re.sub(r":(8080|8000|7880)", lambda found: f":{actual[found[1]]}", text)


def nginx(directory, roomkey_port, upstream_port):
    port = free_port()
    server = _documented("nginx.conf", port, roomkey_port, upstream_port)
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    temporary = "".join(f"{kind}_temp_path {directory}/{kind};" for kind in kinds)
    config = directory / "nginx.conf"
    config.write_text(
        f"daemon off; pid {directory}/nginx.pid; events {{}} http {{ {temporary}\n{server} }}"
    )
    return Daemon([program("nginx"), "-e", "stderr", "-c", config], port, directory / "nginx.log")


def caddy(directory, roomkey_port, upstream_port):
    port, config = free_port(), directory / "Caddyfile"
    text = _documented("Caddyfile", port, roomkey_port, upstream_port)
    # Its admin endpoint has one fixed port, which two tests would fight over.
    config.write_text(text.replace("\n{\n", "\n{\n\tadmin off\n", 1))
    home = dict.fromkeys(("HOME", "XDG_DATA_HOME", "XDG_CONFIG_HOME"), str(directory))
    command = [program("caddy"), "run", "--config", config]
    return Daemon(command, port, directory / "caddy.log", env=os.environ | home)


PROXIES = {"nginx": nginx, "caddy": caddy}


class Handshake:
    """A WebSocket request exactly as written, which no client library would send."""

    def __init__(self, port, target, headers=(), body=b"", method="GET"):
        lines = [f"{method} {target} HTTP/1.1", f"Host: 127.0.0.1:{port}"]
        lines += [f"{name}: {value}" for name, value in (*UPGRADE.items(), *headers)]
        if body and "Transfer-Encoding" not in dict(headers):
            lines.append(f"Content-Length: {len(body)}")
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=20)
        self.socket.sendall("\r\n".join([*lines, "", ""]).encode() + body)
        self.reply = HTTPResponse(self.socket)
        self.reply.begin()
        self.status = self.reply.status

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.reply.close()
        self.socket.close()


def handshake_status(*request, **options):
    with Handshake(*request, **options) as handshake:
        return handshake.status


def form_body(chunked=False, **fields):
    """The headers and the body of a multipart form."""
    parts = (
        f'--b\r\nContent-Disposition: form-data; name="{name}"\r\n\r\n{value}\r\n'
        for name, value in fields.items()
    )
    headers = [("Content-Type", "multipart/form-data; boundary=b")]
    body = "".join([*parts, "--b--\r\n"]).encode()
    if chunked:
        return [*headers, ("Transfer-Encoding", "chunked")], b"%x\r\n%s\r\n0\r\n\r\n" % (
            len(body),
            body,
        )
    return headers, body
