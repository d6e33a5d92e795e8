"""A throwaway PostgreSQL.

`python -m tests.support.postgres COMMAND…` runs against one. With `--pgbouncer` first, every
PostgreSQL that the tests start is reached through PgBouncer in transaction mode.
"""

import os
import shutil
import signal
import subprocess
import sys
import uuid
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import psycopg

from tests.support.processes import Daemon, free_port, program

POOLED = "TEST_THROUGH_PGBOUNCER"


def tool(name):
    debian = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))
    return debian[-1] if debian else program(name)


class Postgres(Daemon):
    def __init__(self, directory):
        # PostgreSQL refuses to run as root.
        owner = {"user": "postgres", "cwd": directory} if os.geteuid() == 0 else {}
        if owner:
            shutil.chown(directory, "postgres")
        port, data = free_port(), directory / "data"
        initdb = [tool("initdb"), "-D", data, "-U", "postgres", "-A", "trust", "-E", "UTF8", "-N"]
        subprocess.run(initdb, check=True, capture_output=True, **owner)
        command = [tool("postgres"), "-D", data, "-h", "127.0.0.1", "-p", port, "-k", directory]
        # Tests that run side by side share it, and none of them cuts the power.
        command += ["-c", "max_connections=300", "-c", "fsync=off"]
        super().__init__(command, port, directory / "log", **owner)
        self.url = self.direct_url = f"postgres://postgres@127.0.0.1:{port}/postgres"
        self.owner = owner

    def ready(self):
        try:
            psycopg.connect(self.direct_url).close()
        except psycopg.OperationalError:
            return False
        return True

    def stop(self, how=signal.SIGINT):
        super().stop(how)


def pgbouncer(server):
    directory, port = server.log_path.parent, free_port()
    settings = {
        "listen_addr": "127.0.0.1",
        "listen_port": port,
        "unix_socket_dir": "",
        "auth_type": "any",
        "pool_mode": "transaction",
        "max_client_conn": 500,
        # As other clients would: each transaction gets another server connection, wiped clean.
        "server_round_robin": 1,
        "server_reset_query_always": 1,
        # Each test has a database, and PostgreSQL would run out of connections.
        "server_idle_timeout": 3,
        "server_login_retry": 1,
        "server_check_delay": 0,
    }
    lines = ["[databases]", f"* = host=127.0.0.1 port={server.port} user=postgres", "[pgbouncer]"]
    lines += [f"{name} = {value}" for name, value in settings.items()]
    (directory / "pgbouncer.ini").write_text("\n".join(lines))
    command = [program("pgbouncer"), directory / "pgbouncer.ini"]
    return Daemon(command, port, directory / "pgbouncer.log", **server.owner)


@contextmanager
def cluster(pooled=None):
    with ExitStack() as stack:
        server = stack.enter_context(Postgres(Path(stack.enter_context(TemporaryDirectory()))))
        if POOLED in os.environ if pooled is None else pooled:
            pooler = stack.enter_context(pgbouncer(server))
            server.url = server.url.replace(f":{server.port}/", f":{pooler.port}/")
        yield server


def new_database(url):
    name = f"roomkey_{uuid.uuid4().hex}"
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return f"{url.rpartition('/')[0]}/{name}"


if __name__ == "__main__":
    command = sys.argv[1:]
    if command[0] == "--pgbouncer":
        # The pooler keeps connections to the test database, so that cannot be dropped.
        os.environ[POOLED], command = "true", [*command[1:], "--reuse-db"]
    with cluster() as server:
        done = subprocess.run(command, env=os.environ | {"TEST_DATABASE_URL": server.url})
    sys.exit(done.returncode)
