"""One kind of request, sent by wrk from a core of its own."""

import json
import os
import signal
import subprocess
import tempfile
from pathlib import Path
from statistics import median

from tests.support.processes import program

WRK_CORE, SERVER_CORE = (str(core) for core in sorted(os.sched_getaffinity(0))[:2])
PINNED = ("taskset", "-c", SERVER_CORE)
ON_BOTH_CORES = ("taskset", "-c", f"{WRK_CORE},{SERVER_CORE}")


def bearer(value):
    return {"Authorization": f"Bearer {value}"}


class Case:
    def __init__(self, server, path, requests, tokens_a_request=1):
        """`requests` take turns. Each is its headers and a body to post, or None for a GET."""
        self.server, self.path, self.scale, self.runs = server, path, tokens_a_request, []
        self.lines = [
            "\t".join([json.dumps(body), *(part for pair in headers.items() for part in pair)])
            for headers, body in requests
        ]

    def load(self, seconds, *count):
        with tempfile.NamedTemporaryFile("w") as requests:
            print(*self.lines, sep="\n", file=requests, flush=True)
            wrk = [program("wrk"), "-t1", "-c16", f"-d{seconds}s", "--timeout", "10s"]
            wrk += ["-s", Path(__file__).with_name("load.lua")]
            wrk += [f"http://127.0.0.1:{self.server.port}{self.path}", "--", requests.name]
            command = ["taskset", "-c", WRK_CORE, *wrk, *map(str, count)]
            output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        return json.loads(output.splitlines()[-1])

    def measure(self, seconds):
        self.wake()
        self.load(1)
        run = self.load(seconds)
        self.pause()
        assert run["errors"] == 0, self.server.log[-2000:]
        assert "token log dropped" not in self.server.log
        self.runs.append(run | {"rate": run["rate"] * self.scale})

    def pause(self):
        """Idle workers still run their jobs, so only the server under test is left awake."""
        os.killpg(self.server.process.pid, signal.SIGSTOP)

    def wake(self):
        os.killpg(self.server.process.pid, signal.SIGCONT)

    @property
    def rate(self):
        return median(run["rate"] for run in self.runs)

    @property
    def tail(self):
        return median(run["p99"] / run["median"] for run in self.runs)

    def ratio_to(self, other):
        return median(a["rate"] / b["rate"] for a, b in zip(self.runs, other.runs, strict=True))
