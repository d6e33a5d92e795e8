"""`make bench`: Roomkey against a hand-written token server, on loopback.

Unless its name says otherwise, a server has one worker pinned to one core, and wrk has another.
Cases alternate within each round, and a ratio is the median over the rounds of
that round's ratio.
"""

import argparse
import os
import re
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import django

os.environ["DJANGO_SETTINGS_MODULE"] = "tests.settings"
os.environ["ROOMKEY_LOG_LEVEL"] = "warning"
django.setup()

from tests.benchmarks import pages  # noqa: E402
from tests.benchmarks.cases import CASES, COMPARED, Servers  # noqa: E402
from tests.benchmarks.removal import report_removals  # noqa: E402


@contextmanager
def new_servers():
    with ExitStack() as stack:
        yield Servers(stack, Path(stack.enter_context(tempfile.TemporaryDirectory())))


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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--seconds", type=int, default=2)
    parser.add_argument("--only", metavar="REGEX", help="run only the cases with such a name")
    parser.add_argument("--only-removal", action="store_true", help="time only a removal")
    parser.add_argument("--only-search", action="store_true", help="time only the token log")
    options = parser.parse_args()
    runs_all = not (options.only or options.only_removal or options.only_search)
    if runs_all or options.only_removal:
        with new_servers() as servers:
            report_removals(servers.scratch)
    if runs_all or options.only_search:
        with new_servers() as servers:
            pages.report_token_log(servers.small, "SQLite")
            pages.report_token_log(servers.postgresql, "PostgreSQL")
    if runs_all or options.only:
        names = [name for name in CASES if re.fullmatch(f"peer|{options.only or '.*'}", name)]
        with new_servers() as servers:
            measured = measure(servers, names, options.rounds, options.seconds)
            report(measured)
            if runs_all:
                report_memory(measured["mint"])
                pages.report_keys(servers.large)


main()
