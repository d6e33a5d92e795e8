"""Django's PostgreSQL backend, with a quicker way past pooled connections that have died."""

import time
from typing import Any

import psycopg
from django.db.backends.postgresql import base

_PAUSE_SECONDS = 0.1


class DatabaseWrapper(base.DatabaseWrapper):
    def get_new_connection(self, conn_params: dict[str, Any]) -> Any:
        if not self.pool:
            return super().get_new_connection(conn_params)
        # The pool's own check sleeps a second or more for each dead one, so a restart of the
        # server would fail the next requests.
        deadline, dead = time.monotonic() + self.pool.timeout, 0
        while True:
            connection = super().get_new_connection(conn_params)
            try:
                self.pool.check_connection(connection)
            except psycopg.OperationalError:
                self.pool.putconn(connection)
                if time.monotonic() > deadline:
                    raise
            else:
                return connection
            dead += 1
            if dead > self.pool.max_size:
                # New ones fail too: PgBouncer lets clients in while it has no server.
                time.sleep(_PAUSE_SECONDS)
