"""`make bench`: Roomkey against a hand-written token server, on loopback.

Each server has one worker pinned to one core, and wrk has another core. Cases alternate within
each round, and a ratio is the median over the rounds of that round's ratio.
"""

import argparse
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median

import django

os.environ["DJANGO_SETTINGS_MODULE"] = "tests.settings"
os.environ["ROOMKEY_LOG_LEVEL"] = "warning"
django.setup()

from tests.benchmarks import peer  # noqa: E402
from tests.benchmarks.removal import report_removals  # noqa: E402
from tests.support.postgres import cluster  # noqa: E402
from tests.support.processes import ROOT, Daemon, free_port, program  # noqa: E402
from tests.support.server import CHECKOUT, Roomkey  # noqa: E402

WRK_CORE, SERVER_CORE = (str(core) for core in sorted(os.sched_getaffinity(0))[:2])
PINNED = ("taskset", "-c", SERVER_CORE)
MINT = {"format": "livekit", "role": "speaker", "roomId": "standup", "participantId": "alice"}
MINT["name"] = "Alice"


class Case:
    def __init__(self, server, path, body, keys, tokens_a_request=1):
        self.server, self.path, self.body, self.scale = server, path, body, tokens_a_request
        self.keys, self.runs = keys, []

    def load(self, seconds, *count):
        with tempfile.NamedTemporaryFile("w") as keys:
            print(*self.keys, sep="\n", file=keys, flush=True)
            wrk = [program("wrk"), "-t1", "-c16", f"-d{seconds}s", "--timeout", "10s"]
            wrk += ["-s", Path(__file__).with_name("load.lua")]
            wrk += [f"http://127.0.0.1:{self.server.port}{self.path}", "--", json.dumps(self.body)]
            command = ["taskset", "-c", WRK_CORE, *wrk, keys.name, *map(str, count)]
            output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        return json.loads(output.splitlines()[-1])

    def measure(self, seconds):
        # Idle workers still run their jobs, so only the server under test is left awake.
        os.killpg(self.server.process.pid, signal.SIGCONT)
        self.load(1)
        run = self.load(seconds)
        os.killpg(self.server.process.pid, signal.SIGSTOP)
        assert run["errors"] == 0, self.server.log[-2000:]
        self.runs.append(run | {"rate": run["rate"] * self.scale})

    def ratio_to(self, other):
        return median(a["rate"] / b["rate"] for a, b in zip(self.runs, other.runs, strict=True))


def roomkey(stack, directory, keys, revocations, **settings):
    server = stack.enter_context(Roomkey(directory, program=(*PINNED, *CHECKOUT), **settings))
    provider = ("--project", "demo", "--format", "livekit", "--url", peer.URL, "--key-id", peer.KEY)
    server.run("provider", "set", *provider, "--secret-stdin", stdin=peer.SECRET)
    fill = f"from tests.benchmarks import fill; fill.keys({keys}); fill.revocations({revocations})"
    server.keys = re.findall(r"sk_live_\w+", server.run("shell", "-c", fill))
    # As in real use, one key mints and another verifies.
    server.check = {"token": server.api().mint(**MINT)["token"], "roomId": "standup"}
    assert server.api(server.keys[0]).verify(**server.check)["allowed"]
    return server


def admin_milliseconds(server):
    server.sign_in_by_form()
    for page in ("", "keys/apikey/", "keys/apikey/?q=nothing", "playground/"):
        times = []
        for _ in range(5):
            started = time.perf_counter()
            assert server.http.get(f"/admin/{page}").status_code == 200
            times.append(time.perf_counter() - started)
        yield f"/admin/{page}", median(times) * 1000


def cases(stack, scratch):
    port = free_port()
    uvicorn = f"-m uvicorn tests.benchmarks.peer:app --port {port} --loop uvloop --http httptools"
    command = [*PINNED, sys.executable, *uvicorn.split(), "--no-access-log"]
    fastapi = stack.enter_context(Daemon(command, port, scratch / "peer.log", cwd=ROOT))
    small = roomkey(stack, scratch / "small", 10, 1000)
    large = roomkey(stack, scratch / "large", 100_000, 100_000)
    shared = roomkey(
        stack, scratch / "pg", 10, 1000, DATABASE_URL=stack.enter_context(cluster()).url
    )
    join = {"room": "standup", "identity": "alice", "name": "Alice"}
    return {
        "peer": Case(fastapi, "/token", join, ["none"]),
        "mint": Case(small, "/v1/tokens", MINT, small.keys),
        "mint, 100,000 keys": Case(large, "/v1/tokens", MINT, large.keys[::12_500]),
        "mint, all 100,000 in turn": Case(large, "/v1/tokens", MINT, large.keys),
        "/token": Case(small, "/token", join | {"role": "speaker"}, small.keys),
        "verify, 1,000 revocations": Case(small, "/v1/verify", small.check, small.keys),
        "verify, 100,000 revocations": Case(large, "/v1/verify", large.check, large.keys[::12_500]),
        "batch of 100": Case(small, "/v1/tokens/batch", {"tokens": [MINT] * 100}, small.keys, 100),
        "mint, PostgreSQL": Case(shared, "/v1/tokens", MINT, shared.keys),
        "verify, PostgreSQL": Case(shared, "/v1/verify", shared.check, shared.keys),
    }


def report(measured):
    print("| Case | Tokens a second | Ratio to the peer | p99 / median |\n|---|---|---|---|")
    for name, case in measured.items():
        rate, tail = (median(f(run) for run in case.runs) for f in (_rate, _tail))
        print(f"| {name} | {rate:,.0f} | {case.ratio_to(measured['peer']):.2f} | {tail:.1f} |")
    for large, small in (
        ("mint, 100,000 keys", "mint"),
        ("mint, all 100,000 in turn", "mint"),
        ("verify, 100,000 revocations", "verify, 1,000 revocations"),
    ):
        print(f"{large} against {small}: {measured[large].ratio_to(measured[small]):.2f}")


def _rate(run):
    return run["rate"]


def _tail(run):
    return run["p99"] / run["median"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--seconds", type=int, default=2)
    parser.add_argument("--only-removal", action="store_true", help="time only a removal")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        report_removals(Path(scratch))
    if options.only_removal:
        return
    with ExitStack() as stack:
        measured = cases(stack, Path(stack.enter_context(tempfile.TemporaryDirectory())))
        try:
            for _ in range(options.rounds):
                for case in measured.values():
                    case.measure(options.seconds)
        finally:
            for case in measured.values():
                os.killpg(case.server.process.pid, signal.SIGCONT)
        report(measured)
        mint = measured["mint"]
        before = mint.server.megabytes()
        mint.load(300, 200_000)
        after = mint.server.megabytes()
        print(f"Worker: {before:.1f} MB; {after:.1f} MB after 200,000 more mints")
        for page, milliseconds in admin_milliseconds(measured["mint, 100,000 keys"].server):
            print(f"{page} with 100,000 keys: {milliseconds:.0f} ms")


main()
