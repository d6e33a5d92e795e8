"""Requests that wait in a queue together share their queries, and still meet every revocation."""

import time

import pytest
from django.db import transaction
from django.utils import timezone

from keys.models import ApiKey
from keys.plumbing import arrival
from project.serving.application import FastApplication
from tests.support import api
from tests.support.api import ALICE, Api, command, edit_role, in_process, new_key
from tests.support.queries import statements
from tokens.access import now_us
from tokens.models import Revocation


@pytest.fixture(autouse=True)
def _fast_path(monkeypatch):
    monkeypatch.setattr(api, "application", FastApplication())


def queued(key):
    """A caller whose requests all arrived just now."""
    return Api(in_process(arrived_at=arrival.clock()), key.key)


def test_requests_that_arrived_together_share_their_queries(backend):
    other = new_key()
    backend.revoke(participantId="mallory")
    token = other.token()
    assert backend.allows(token)
    first, second = queued(backend), queued(other)
    with statements() as verbs:
        assert first.allows(token)
        assert first.allows(second.token(participantId="bob"))
    assert verbs == ["SELECT", "SELECT"]


def test_a_request_that_arrives_after_a_change_never_gets_an_older_answer(backend):
    other, token = new_key(), backend.token()
    assert other.allows(token)
    edit_role("speaker", can_transcribe=True)
    assert queued(other).claims()["grant"]["canTranscribe"]
    other.revoke(participantId="alice")
    assert not queued(other).allows(token)
    assert backend.mint()
    command("key", "revoke", backend.id)
    first, second = queued(other), queued(backend)
    assert first.mint()
    assert second.ask().status_code == 401


def test_a_token_is_dated_from_before_the_shared_query(backend):
    waiting = queued(backend)
    waiting.mint()
    Revocation.objects.create(project=backend.row.project, room_id="standup", void_until=now_us())
    assert not backend.allows(waiting.token())


def test_revocations_beyond_the_first_thousand_count_at_once(backend, project):
    token, until = backend.token(), now_us()
    people = [*(f"other-{number}" for number in range(2500)), "alice"]
    Revocation.objects.bulk_create(
        Revocation(project=project, participant_id=each, void_until=until) for each in people
    )
    assert [backend.allows(token) for _ in range(4)] == [False] * 4


def test_a_restored_database_that_uses_ids_again_hides_no_revocation(backend):
    token = backend.token()
    with transaction.atomic():
        for number in range(12):
            backend.revoke(participantId=f"lost-{number}")
        assert backend.allows(token)
        transaction.set_rollback(True)
    backend.revoke(**ALICE)
    assert [backend.allows(token) for _ in range(3)] == [False] * 3


def test_a_revocation_that_commits_out_of_order_is_found(backend, project):
    token = backend.token()
    for pk in (10**6, 10**6 + 2):
        Revocation.objects.create(pk=pk, project=project, room_id="other", void_until=now_us())
    assert backend.allows(token)
    Revocation.objects.create(pk=10**6 + 1, project=project, room_id="standup", void_until=now_us())
    assert not backend.allows(token)


def test_a_key_that_was_changed_in_bulk_is_read_again_after_a_second(backend, monkeypatch):
    backend.mint()
    ApiKey.objects.update(revoked_at=timezone.now(), revoked_by="a script")
    monkeypatch.setattr(arrival, "clock", lambda: time.monotonic_ns() + 10**9)
    assert queued(backend).ask().status_code == 401
