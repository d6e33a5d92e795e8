"""`make bench`: Roomkey against a hand-written token server, on loopback.

Each server has one worker pinned to one core, and wrk has another core. Cases alternate within
each round, and a ratio is the median over the rounds of that round's ratio.
"""

import argparse
import os
import re
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median

import django

os.environ["DJANGO_SETTINGS_MODULE"] = "tests.settings"
os.environ["ROOMKEY_LOG_LEVEL"] = "warning"
django.setup()

from tests.benchmarks.cases import CASES, COMPARED, Servers  # noqa: E402
from tests.benchmarks.removal import report_removals  # noqa: E402


def measure(servers, names, rounds, seconds):
    measured = {name: CASES[name](servers) for name in names}
    try:
        for case in measured.values():
            case.pause()
        for _ in range(rounds):
            for case in measured.values():
                case.measure(seconds)
    finally:
        for case in measured.values():
            case.wake()
    return measured


def report(measured):
    print("| Case | Tokens a second | Ratio to the peer | p99 / median |\n|---|---|---|---|")
    for name, case in measured.items():
        ratio = case.ratio_to(measured["peer"])
        print(f"| {name} | {case.rate:,.0f} | {ratio:.2f} | {case.tail:.1f} |")
    for first, second in COMPARED:
        if first in measured and second in measured:
            print(f"{first} against {second}: {measured[first].ratio_to(measured[second]):.2f}")


def report_memory(mint):
    before = mint.server.megabytes()
    mint.load(300, 200_000)
    print(f"Worker: {before:.1f} MB; {mint.server.megabytes():.1f} MB after 200,000 more mints")


def report_admin(server):
    server.sign_in_by_form()
    for page in ("", "keys/apikey/", "keys/apikey/?q=nothing", "playground/"):
        times = []
        for _ in range(5):
            started = time.perf_counter()
            assert server.http.get(f"/admin/{page}").status_code == 200
            times.append(time.perf_counter() - started)
        print(f"/admin/{page} with 100,000 keys: {median(times) * 1000:.0f} ms")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--seconds", type=int, default=2)
    parser.add_argument("--only", metavar="REGEX", help="run only the cases with such a name")
    parser.add_argument("--only-removal", action="store_true", help="time only a removal")
    options = parser.parse_args()
    if not options.only:
        with tempfile.TemporaryDirectory() as scratch:
            report_removals(Path(scratch))
    if options.only_removal:
        return
    names = [name for name in CASES if name == "peer" or re.fullmatch(options.only or ".*", name)]
    with ExitStack() as stack:
        servers = Servers(stack, Path(stack.enter_context(tempfile.TemporaryDirectory())))
        measured = measure(servers, names, options.rounds, options.seconds)
        report(measured)
        if not options.only:
            report_memory(measured["mint"])
            report_admin(servers.large)


main()
