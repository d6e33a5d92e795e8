"""What is measured. A server is started when the first case needs it."""

import re
import sys
from functools import cached_property
from itertools import cycle

from tests.benchmarks import peer
from tests.benchmarks.load import ON_BOTH_CORES, PINNED, Case, bearer
from tests.identity.app import App, set_idp
from tests.support.postgres import cluster
from tests.support.processes import ROOT, Daemon, free_port
from tests.support.server import CHECKOUT, Roomkey

MINT = {"format": "livekit", "role": "speaker", "roomId": "standup", "name": "Alice"}
# LiveKit's default of 15 minutes would end before a whole run does.
LONG_LIVED = MINT | {"expiresInSec": 6 * 3600}
JOIN = {"room": "standup", "name": "Alice"}
PEOPLE = ["alice", *(f"person-{number}" for number in range(999))]


class Servers:
    def __init__(self, stack, scratch):
        self.stack, self.scratch = stack, scratch

    @cached_property
    def peer(self):
        return self.start_peer(PINNED, workers=1)

    def start_peer(self, pinning, workers):
        port = free_port()
        app = f"-m uvicorn tests.benchmarks.peer:app --port {port} --loop uvloop --http httptools"
        command = [*pinning, sys.executable, *app.split(), "--no-access-log", "--workers", workers]
        log = self.scratch / f"peer{workers}.log"
        return self.stack.enter_context(Daemon(command, port, log, cwd=ROOT))

    def two_workers(self, name, **options):
        return self.roomkey(name, program=(*ON_BOTH_CORES, *CHECKOUT), workers=2, **options)

    def new_postgresql(self):
        return self.stack.enter_context(cluster()).url

    @cached_property
    def small(self):
        return self.roomkey("small")

    @cached_property
    def unlogged(self):
        server = self.roomkey("unlogged")
        server.run("project", "set", "demo", "--no-token-log")
        return server

    @cached_property
    def large(self):
        return self.roomkey("large", keys=100_000, revocations=100_000)

    @cached_property
    def postgresql(self):
        return self.roomkey("postgresql", DATABASE_URL=self.new_postgresql())

    def roomkey(self, name, keys=10, revocations=1000, program=(*PINNED, *CHECKOUT), **options):
        server = self.stack.enter_context(Roomkey(self.scratch / name, program=program, **options))
        provider = f"--project demo --format livekit --url {peer.URL} --key-id {peer.KEY}"
        server.run("provider", "set", *provider.split(), "--secret-stdin", stdin=peer.SECRET)
        fill = f"import tests.benchmarks.fill as f; f.keys({keys}); f.revocations({revocations})"
        server.all_keys = re.findall(r"sk_live_\w+", server.run("shell", "-c", fill))
        server.keys = server.all_keys[:: max(1, keys // 8)][:8]
        # As in real use, one key mints and others verify.
        batch = {"tokens": [LONG_LIVED | {"participantId": person} for person in PEOPLE]}
        minted = server.api().post("/v1/tokens/batch", batch).json()["tokens"]
        server.tokens = [each["token"] for each in minted]
        assert server.api(server.keys[0]).allows(server.tokens[0], roomId="standup")
        return server


def posting(server, path, bodies, keys=None, tokens_a_request=1):
    keys = keys or server.keys
    pairs = zip(range(max(len(keys), len(bodies))), cycle(keys), cycle(bodies), strict=False)
    return Case(server, path, [(bearer(key), body) for _, key, body in pairs], tokens_a_request)


def mint(server, keys=None):
    return posting(server, "/v1/tokens", [MINT | {"participantId": each} for each in PEOPLE], keys)


def join(server, keys=None, **more):
    return posting(server, "/token", [JOIN | more | {"identity": each} for each in PEOPLE], keys)


def signed_in(servers):
    """Each request has another person's ES256 sign-in token. The signing keys are cached."""
    server, app = servers.small, App()
    servers.stack.callback(app.close)
    set_idp(servers.scratch, app.definition(), run=server.run)
    options = ("--idp", "app", "--origin", "*", "--channel", "standup", "--rate-limit", 10**9)
    key = bearer(server.create_key(*options, kind="publishable")["key"])
    requests = [(key | {"X-User-Token": app.sign_in(sub=each)}, MINT) for each in PEOPLE]
    return Case(server, "/v1/tokens", requests)


def batch(server):
    bodies = [MINT | {"participantId": each} for each in PEOPLE]
    batches = [{"tokens": bodies[start : start + 100]} for start in range(0, len(bodies), 100)]
    return posting(server, "/v1/tokens/batch", batches, tokens_a_request=100)


def verify(server):
    return posting(server, "/v1/verify", [{"token": t, "roomId": "standup"} for t in server.tokens])


def gate(server):
    uris = (f"/rtc?access_token={token}" for token in server.tokens)
    return Case(server, "/v1/gate/demo", [({"X-Original-URI": uri}, None) for uri in uris])


CASES = {
    "peer": lambda on: join(on.peer, ["none"]),
    "mint": lambda on: mint(on.small),
    "mint, no token log": lambda on: mint(on.unlogged),
    "mint, 100,000 keys": lambda on: mint(on.large),
    "mint, all 100,000 in turn": lambda on: mint(on.large, on.large.all_keys),
    "mint, signed in": signed_in,
    "/token": lambda on: join(on.small, role="speaker"),
    "batch of 100": lambda on: batch(on.small),
    "verify": lambda on: verify(on.small),
    "verify, 100,000 revocations": lambda on: verify(on.large),
    "gate": lambda on: gate(on.small),
    "mint, PostgreSQL": lambda on: mint(on.postgresql),
    "verify, PostgreSQL": lambda on: verify(on.postgresql),
    "gate, PostgreSQL": lambda on: gate(on.postgresql),
    "peer, two workers": lambda on: join(on.start_peer(ON_BOTH_CORES, workers=2), ["none"]),
    "mint, two workers": lambda on: mint(on.two_workers("two")),
    "mint, two workers, PostgreSQL": lambda on: mint(
        on.two_workers("two-postgresql", DATABASE_URL=on.new_postgresql())
    ),
}
# Each first case is also reported as a share of the second.
COMPARED = (
    ("mint", "mint, no token log"),
    ("mint, 100,000 keys", "mint"),
    ("mint, all 100,000 in turn", "mint"),
    ("verify, 100,000 revocations", "verify"),
    ("mint, two workers", "peer, two workers"),
)
