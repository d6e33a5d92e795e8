"""A throwaway PostgreSQL. `python -m tests.support.postgres COMMAND…` runs against one."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

import psycopg

from tests.support.processes import Daemon, free_port, program


def _tool(name):
    debian = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))
    return debian[-1] if debian else program(name)


class Postgres(Daemon):
    def __init__(self, directory):
        # PostgreSQL refuses to run as root.
        owner = {"user": "postgres", "cwd": directory} if os.geteuid() == 0 else {}
        if owner:
            shutil.chown(directory, "postgres")
        port, data = free_port(), directory / "data"
        initdb = [_tool("initdb"), "-D", data, "-U", "postgres", "-A", "trust", "-E", "UTF8", "-N"]
        subprocess.run(initdb, check=True, capture_output=True, **owner)
        command = [_tool("postgres"), "-D", data, "-h", "127.0.0.1", "-p", port, "-k", directory]
        super().__init__(command, port, directory / "log", **owner)
        self.url = f"postgres://postgres@127.0.0.1:{port}/postgres"

    def ready(self):
        try:
            psycopg.connect(self.url).close()
        except psycopg.OperationalError:
            return False
        return True

    def stop(self, how=signal.SIGINT):
        super().stop(how)


@contextmanager
def cluster():
    with tempfile.TemporaryDirectory() as directory, Postgres(Path(directory)) as server:
        yield server


def new_database(url):
    name = f"roomkey_{uuid.uuid4().hex}"
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return f"{url.rpartition('/')[0]}/{name}"


if __name__ == "__main__":
    with cluster() as server:
        done = subprocess.run(sys.argv[1:], env=os.environ | {"TEST_DATABASE_URL": server.url})
    sys.exit(done.returncode)
