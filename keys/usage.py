"""Usage counts: gathered in memory during requests, and written by a background job."""

import threading
import time
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

from django.db import DatabaseError, models, transaction
from django.db.models import F
from django.utils import timezone

from keys.background import Job
from keys.models import ApiKey, Refusal, UsageHour
from keys.state import Issuer

KEPT_FOR = timedelta(days=90)
MAX_BUFFERED_KEYS = 10_000
MAX_BUFFERED_CAUSES = 1000
CAUSES_KEPT_PER_KEY = 20
_KEYS_PER_TRANSACTION = 50


@dataclass(slots=True)
class _Tally:
    tokens: int = 0
    refusals: int = 0
    last_used: float | None = None
    # (code, message) -> (count, last address)
    causes: dict[tuple[str, str], tuple[int, str | None]] = field(default_factory=dict)


class _Buffer:
    def __init__(self) -> None:
        # (key pk, project pk, hour) -> tally
        self.tallies: defaultdict[tuple[int, int, int], _Tally] = defaultdict(_Tally)
        self.causes = 0

    def tally(self, slot: tuple[int, int, int]) -> _Tally:
        """The slot's tally; past the bound, one that is thrown away."""
        has_room = slot in self.tallies or len(self.tallies) < MAX_BUFFERED_KEYS
        return self.tallies[slot] if has_room else _Tally()


_lock = threading.Lock()
_buffer = _Buffer()


def count_use(issuer: Issuer, tokens: int) -> None:
    now = time.time()
    with _lock:
        tally = _buffer.tally(_slot(issuer, now))
        tally.tokens += tokens
        tally.last_used = now


def count_refusal(issuer: Issuer, code: str, message: str, address: str | None) -> None:
    cause = (code, message[:400])
    with _lock:
        tally = _buffer.tally(_slot(issuer, time.time()))
        tally.refusals += 1
        if cause not in tally.causes:
            if len(tally.causes) >= CAUSES_KEPT_PER_KEY or _buffer.causes >= MAX_BUFFERED_CAUSES:
                return
            _buffer.causes += 1
        tally.causes[cause] = (tally.causes.get(cause, (0, None))[0] + 1, address)


def flush_usage() -> None:
    global _buffer
    with _lock:
        # Sorted, so that two workers lock rows in one order and cannot deadlock.
        unwritten, _buffer = sorted(_buffer.tallies.items()), _Buffer()
    try:
        while unwritten:
            with transaction.atomic():
                for slot, tally in unwritten[:_KEYS_PER_TRANSACTION]:
                    _write(*slot, tally)
            del unwritten[:_KEYS_PER_TRANSACTION]
    except DatabaseError:
        with _lock:
            for slot, tally in unwritten:
                kept = _buffer.tally(slot)
                kept.tokens += tally.tokens
                kept.refusals += tally.refusals
                kept.last_used = kept.last_used or tally.last_used
        raise


def prune_usage() -> None:
    cutoff = timezone.now() - KEPT_FOR
    UsageHour.objects.filter(hour__lt=cutoff).delete()
    Refusal.objects.filter(last_at__lt=cutoff).delete()


def _slot(issuer: Issuer, now: float) -> tuple[int, int, int]:
    return issuer.key.pk, issuer.project.pk, int(now // 3600)


def _write(key_pk: int, project_pk: int, hour: int, tally: _Tally) -> None:
    last_used = datetime.fromtimestamp(tally.last_used, UTC) if tally.last_used else None
    # This also locks the key's row, so no other worker inserts the rows below meanwhile.
    if not ApiKey.objects.filter(pk=key_pk).update(last_used_at=last_used or F("last_used_at")):
        return
    started = datetime.fromtimestamp(hour * 3600, UTC)
    _add(
        UsageHour,
        {"key_id": key_pk, "project_id": project_pk, "hour": started},
        {"tokens": tally.tokens, "refusals": tally.refusals},
    )
    for (code, message), (times, address) in tally.causes.items():
        cause = {"key_id": key_pk, "code": code, "message": message}
        _add(Refusal, cause, {"count": times}, last_address=address, last_at=timezone.now())
    if tally.causes:
        stale = Refusal.objects.filter(key=key_pk).values_list("pk", flat=True)
        Refusal.objects.filter(pk__in=list(stale[CAUSES_KEPT_PER_KEY:])).delete()


def _add(
    model: type[models.Model], row: dict[str, Any], counts: dict[str, int], **latest: Any
) -> None:
    increments = {name: F(name) + amount for name, amount in counts.items()}
    if not model._default_manager.filter(**row).update(**increments, **latest):
        model._default_manager.create(**row, **counts, **latest)


Job(flush_usage, interval=2, on_stop=True)
Job(prune_usage, interval=3600)
