"""A real `roomkey serve`, driven through its commands and its routes."""

import json
import os
import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx

from tests.support.api import Api
from tests.support.processes import ROOT, Daemon, free_port

CHECKOUT = (sys.executable, ROOT / "manage.py")
_INHERITED = ("PATH", "HOME", "LANG", "LD_LIBRARY_PATH")


def checkout_after(statements):
    """A `program` that first runs some Python, which its workers inherit."""
    setup = (
        "from project import cli, startup; startup.load_settings(); import django; django.setup()"
    )
    path = f"import sys; sys.path.insert(0, {str(ROOT)!r})"
    return sys.executable, "-c", f"{path}; {setup}; {statements}; cli.main()"


@cache
def migrated_database():
    """The bytes of a SQLite file with empty tables. Migrating takes longer than starting."""
    with TemporaryDirectory() as folder:
        server = Roomkey(Path(folder))
        server.run("migrate", "--skip-checks")
        with closing(sqlite3.connect(server.data / "roomkey.sqlite3")) as database:
            return database.serialize()


class Roomkey(Daemon):
    def __init__(
        self, directory, *, port=None, workers=1, program=CHECKOUT, migrated=False, **settings
    ):
        """With `migrated`, a first start on SQLite finds its tables made already."""
        self.migrated = migrated
        directory.mkdir(exist_ok=True)
        port = port or free_port()
        self.program, self.data = program, directory / "data"
        self.env = {name: os.environ[name] for name in _INHERITED if name in os.environ}
        self.env |= {"ROOMKEY_DATA_DIR": str(self.data), "ROOMKEY_ENV_FILE": os.devnull, **settings}
        command = [*program, "serve", "--bind", f"127.0.0.1:{port}", "--workers", workers]
        super().__init__(command, port, directory / "roomkey.log", env=self.env, cwd=directory)
        self.url = f"http://127.0.0.1:{port}"
        # A new connection for each request, so that requests spread over the workers.
        limits = httpx.Limits(max_keepalive_connections=0)
        self.http = httpx.Client(base_url=self.url, timeout=30, limits=limits, trust_env=False)

    def launch(self):
        if self.migrated and not (self.env.get("DATABASE_URL") or self.data.exists()):
            self.data.mkdir(mode=0o700)
            (self.data / "roomkey.sqlite3").write_bytes(migrated_database())
        self.starts = self.log.count("is serving on") if self.log_path.exists() else 0
        super().launch()

    def ready(self):
        return self.log.count("is serving on") > self.starts and self.http.get("/health").is_success

    def workers(self):
        pid = self.process.pid
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        helpers = [
            c for c in children if "resource_tracker" in Path(f"/proc/{c}/cmdline").read_text()
        ]
        return [int(child) for child in children if child not in helpers]

    def megabytes(self, measure="VmRSS"):
        """The memory of the largest worker: now, or with VmHWM at its peak."""
        statuses = (Path(f"/proc/{pid}/status").read_text() for pid in self.workers())
        return max(int(re.search(rf"{measure}:\s+(\d+)", text)[1]) for text in statuses) / 1024

    def printed(self, label):
        return re.search(rf"{label}: +(\S+)", self.log)[1]

    def api(self, key=None):
        return Api(self.http, key or self.printed("Secret key"))

    def attempt(self, *arguments, stdin=""):
        return subprocess.run(
            [*self.program, *map(str, arguments)],
            input=stdin,
            capture_output=True,
            text=True,
            timeout=120,
            **self.popen,
        )

    def run(self, *arguments, stdin=""):
        done = self.attempt(*arguments, stdin=stdin)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def sign_in_as_admin(self, tab):
        """On the sign-in form that `tab` shows."""
        tab.get_by_label("Username").fill("admin")
        tab.get_by_label("Password").fill(self.printed("Password"))
        tab.get_by_role("button", name="Log in").click()

    def sign_in_by_form(self, username="admin", password=None):
        """Signs `http` in as the admin, and returns the field that its forms must send."""

        def csrf_field():
            return {"csrfmiddlewaretoken": self.http.cookies["roomkey_csrf"]}

        self.http.get("/admin/login/")
        form = {"username": username, "password": password or self.printed("Password")}
        assert self.http.post("/admin/login/", data=form | csrf_field()).status_code == 302
        return csrf_field()

    def create_key(self, *options, kind="secret"):
        made = self.run("key", "create", "--project", "demo", "--kind", kind, "--json", *options)
        return json.loads(made)
