"""Searching the token log. Each search is answered from an index, however long the log is."""

import difflib
import time
from collections.abc import Iterable, Sequence

from django.db.models import Q, QuerySet, Value
from django.db.models.functions import Lower
from django.db.models.lookups import Exact

from keys.models import ApiKey
from keys.patterns import EVERYTHING
from tokens import room_owners
from tokens.models import LoggedToken, Revocation
from tokens.revocation import matching

Rows = QuerySet[LoggedToken]

# Near matches are looked for among this many of the latest rows.
_RECENT = 5000
_SUGGESTED = 5
# A revocation's page counts the tokens among this many of the latest that could match.
LATEST_READ = 2000


def in_any_case(field: str, value: str) -> Q:
    """For `participant_id` and `room_id`, whose indexes are in lower case."""
    return Q(Exact(Lower(field), Lower(Value(value))))


def search(rows: Rows, term: str) -> Rows:
    """By a whole person, room, key id or token id."""
    conditions = (
        in_any_case("participant_id", term),
        in_any_case("room_id", term),
        Q(key_id=term),
        Q(token_id=term),
    )
    # Tried one by one, since the database would sort every match of an OR to find the latest.
    matched = [each for each in conditions if rows.filter(each).order_by().exists()]
    return rows.filter(Q(*matched, _connector=Q.OR)) if matched else rows.none()


def near_matches(rows: Rows, field: str, value: str, also: Iterable[str] = ()) -> list[str]:
    """People or rooms that someone who typed `value` may have meant, the likeliest first."""
    other_case = rows.filter(in_any_case(field, value)).values_list(field, flat=True)[:_RECENT]
    known = {*other_case, *rows.values_list(field, flat=True)[:_RECENT], *also} - {""}
    by_fold: dict[str, list[str]] = {}
    for name in sorted(known):
        by_fold.setdefault(name.lower(), []).append(name)
    typed = value.lower()[:256]
    containing = sorted((fold for fold in by_fold if typed in fold), key=len)
    similar = difflib.get_close_matches(typed, by_fold, _SUGGESTED, cutoff=0.75)
    folds = dict.fromkeys([*containing, *similar])
    return [name for fold in folds for name in by_fold[fold]][:_SUGGESTED]


def holder_of(row: LoggedToken) -> matching.Holder:
    return matching.Holder(
        format=row.format,
        issued_at=row.minted_at_us,
        token_id=row.token_id,
        participant=row.participant_id or None,
        rooms=(row.room_id,) if row.room_id else (),
        channels=() if row.room_id else (EVERYTHING,),
        role=row.role or None,
        folds_case=room_owners.folds_case(row.room_id, [row.key_id]),
    )


def covered_by(revocation: Revocation, grace: int = 0) -> list[LoggedToken]:
    """The latest tokens that it voided before they expired. It need not be saved yet."""
    rows = LoggedToken.objects.filter(project=revocation.project_id)
    if revocation.token_id:
        rows = rows.filter(token_id=revocation.token_id)
    elif revocation.participant_id:
        rows = rows.filter(in_any_case("participant_id", revocation.participant_id))
    else:
        rows = rows.filter(in_any_case("room_id", revocation.room_id))
    made_at = revocation.created_at.timestamp() if revocation.pk else time.time()
    unexpired = (row for row in rows[:LATEST_READ] if _can_be_voided(row, made_at - grace))
    return [row for row in unexpired if matching.covers(revocation, holder_of(row))]


def of_keys(key_ids: Iterable[str], unexpired_at: float) -> list[LoggedToken]:
    """The latest tokens of these keys that had yet to expire at that time."""
    latest = LoggedToken.objects.filter(key_id__in=list(key_ids))[:LATEST_READ]
    return [row for row in latest if _can_be_voided(row, unexpired_at)]


def _can_be_voided(row: LoggedToken, at: float) -> bool:
    return row.expires_at_s > at and not row.is_for_a_service


def statuses(rows: Sequence[LoggedToken]) -> dict[int, str]:
    """By primary key: active, expired or revoked."""
    now = time.time()
    live = [row for row in rows if row.expires_at_s > now]
    keys = ApiKey.objects.filter(key_id__in={row.key_id for row in rows})
    by_key = {key.key_id: key.status for key in keys.only("key_id", "revoked_at", "expires_at")}
    revocations = _revocations_near(live)

    def status(row: LoggedToken) -> str:
        if row.expires_at_s <= now:
            return "expired"
        if row.is_for_a_service:
            return "active"
        holder = holder_of(row)
        own = (each for each in revocations if each.project_id == row.project_id)
        is_revoked = any(matching.covers(each, holder) for each in own)
        return "revoked" if is_revoked else by_key.get(row.key_id, "active")

    return {row.pk: status(row) for row in rows}


def _revocations_near(rows: Sequence[LoggedToken]) -> list[Revocation]:
    people = {row.participant_id for row in rows} - {""}
    later = Revocation.objects.order_by().filter(
        project__in={row.project_id for row in rows},
        void_until__gte=min((row.minted_at_us for row in rows), default=0),
    )
    return [
        *later.filter(token_id__in={row.token_id for row in rows}),
        *later.filter(token_id="", participant_id__in=people),
        *later.filter(folded_participant_id__gt="", folded_participant_id__in=people),
        *later.filter(token_id="", participant_id="", room_id__in={row.room_id for row in rows}),
    ]
