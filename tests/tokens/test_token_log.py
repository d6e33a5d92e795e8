"""Who got which token, through `token list`."""

import json
from datetime import timedelta

import pytest
import time_machine
from django.db import OperationalError, connection
from django.utils import timezone

from keys import addresses
from keys.models import KeyAddress
from tests.support.api import ALICE, Api, command, in_process, new_key, ok
from tests.support.processes import eventually
from tests.support.queries import statements
from tokens import api
from tokens.log import writing
from tokens.models import LoggedToken


def logged(*options):
    output = command("token", "list", "--project", "demo", "--json", *options)
    return json.loads(output.splitlines()[0])


def people(*options):
    return [row["participantId"] for row in logged(*options)]


def test_a_row_says_who_got_what_and_holds_no_token_or_metadata(backend):
    remote = Api(in_process("203.0.113.7"), backend.key)
    remote.mint()
    with statements() as verbs:
        reply = remote.mint(**ALICE, format="livekit", role="host", metadata="private")
    assert verbs == ["SELECT"]
    assert logged()[0] == {
        "tokenId": reply["tokenId"],
        "participantId": "alice",
        "roomId": "standup",
        "role": "host",
        "format": "livekit",
        "keyId": backend.id,
        "address": "203.0.113.7",
        "issuedAt": reply["expiresAt"] - 900,
        "expiresAt": reply["expiresAt"],
    }
    stored = str(list(LoggedToken.objects.values()))
    assert "private" not in stored
    assert "eyJ" not in stored


def test_every_route_that_hands_out_a_token_logs_it_once(backend):
    first = backend.mint(**ALICE)
    replies = [
        first,
        *ok(backend.post("/v1/tokens/batch", {"tokens": [{}, {}]}))["tokens"],
        ok(backend.refresh(first["token"])),
        ok(backend.change_role("viewer")),
    ]
    ids = [reply["tokenId"] for reply in replies] + [api.mint(backend.key).token_id]
    token = ok(backend.post("/token", {"room": "a", "identity": "b"}))["token"]
    ids.append(backend.verify(token)["tokenId"])
    assert [row["tokenId"] for row in reversed(logged())] == ids


def test_a_request_that_fails_logs_nothing(backend):
    assert backend.post("/v1/tokens/batch", {"tokens": [{}, {"role": "boss"}]}).is_error
    assert backend.post("/token", {"room": "a", "identity": "b", "auto_create_room": True}).is_error
    assert logged() == []


def test_the_filters_are_exact_and_combine(backend):
    other = new_key()
    backend.mint(**ALICE)
    backend.mint(roomId="Standup", participantId="Alice")
    other.mint(roomId="standup", participantId="bob 'x' \\ é")
    command("project", "create", "other")
    new_key(project="other").mint(**ALICE)
    assert people() == ["bob 'x' \\ é", "Alice", "alice"]
    assert people("--participant", "Alice") == ["Alice"]
    assert people("--room", "standup", "--key", backend.id) == ["alice"]
    assert people("--key", other.key) == people("--limit", 1) == ["bob 'x' \\ é"]
    assert "\talice\tstandup\tspeaker\t" in command("token", "list", "--project", "demo")


def test_a_person_is_found_all_through_a_long_log(backend):
    backend.mint(**ALICE)
    writing.flush_token_log()
    row = LoggedToken.objects.get()
    ids = [row.token_id]
    for _ in range(130):
        row.pk, row.token_id = row.pk + 4096, f"after-{row.pk}"
        row.save()
        ids.append(row.token_id)
    found = logged("--participant", "alice", "--limit", "200")
    assert [each["tokenId"] for each in reversed(found)] == ids


def test_memory_is_bounded_while_the_database_is_down_and_the_gap_is_reported(backend, monkeypatch):
    def outage(*arguments):
        raise OperationalError

    monkeypatch.setattr(writing, "MAX_BUFFERED", 3)
    for person in "abcde":
        backend.mint(participantId=person)
    with connection.execute_wrapper(outage), pytest.raises(OperationalError):
        writing.flush_token_log()
    assert people() == ["c", "b", "a"]
    assert "dropped 2 tokens" in command("token", "list", "--project", "demo")


def test_rows_are_bounded_in_number_and_in_age(backend, settings, monkeypatch):
    settings.ROOMKEY_TOKEN_LOG_ROWS = 2
    monkeypatch.setattr(writing, "_ROWS_AT_ONCE", 2)
    for person in "abcdefg":
        backend.mint(participantId=person)
    writing.flush_token_log()
    writing.prune_token_log()
    assert people() == ["g", "f"]
    assert "dropped 5 tokens, because the log was full" in command(
        "token", "list", "--project", "demo"
    )
    with time_machine.travel(timezone.now() + timedelta(days=31)):
        backend.mint(participantId="late")
        writing.flush_token_log()
        writing.prune_token_log()
    assert people() == ["late"]
    assert "dropped" not in command("token", "list", "--project", "demo")


def test_turning_it_off_stops_it_and_deletes_what_it_held(backend):
    def write_and_prune():
        writing.flush_token_log()
        addresses.flush_addresses()
        writing.prune_token_log()
        addresses.prune_addresses()
        return LoggedToken.objects.count(), KeyAddress.objects.count()

    backend.mint()
    assert write_and_prune() == (1, 1)
    command("project", "set", "demo", "--no-token-log")
    assert write_and_prune() == (0, 0)
    backend.mint()
    addresses.flush_addresses()
    assert (logged(), KeyAddress.objects.count()) == ([], 0)
    assert "keeps no token log" in command("token", "list", "--project", "demo")


def test_a_key_keeps_only_its_latest_addresses(backend, monkeypatch):
    monkeypatch.setattr(addresses, "KEPT_PER_KEY", 2)
    for host in (1, 2, 3, 3):
        Api(in_process(f"203.0.113.{host}"), backend.key).mint()
        addresses.flush_addresses()
    addresses.prune_addresses()
    seen = [(each.address, each.requests) for each in backend.row.addresses.all()]
    assert seen == [("203.0.113.3", 2), ("203.0.113.2", 1)]


def test_a_server_writes_the_log_by_itself_and_when_it_stops(roomkey):
    def listed():
        return json.loads(server.run("token", "list", "--project", "demo", "--json"))

    server = roomkey().start()
    server.api().post("/v1/tokens/batch", {"tokens": [ALICE] * 1000})
    eventually(lambda: len(listed()) == 1000)
    server.api().mint(participantId="last")
    server.stop()
    assert listed()[0]["participantId"] == "last"
