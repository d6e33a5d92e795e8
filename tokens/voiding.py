"""Whether a revocation covers a token: one indexed query, however many revocations there are."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

from keys import patterns, rows
from tokens.access import Access
from tokens.formats import Format
from tokens.models import Revocation

_QUERY = """
    SELECT void_until, CAST(only_patterns AS text), CAST(only_roles AS text), only_format
      FROM tokens_revocation
     WHERE project_id = %s AND void_until >= %s
       AND token_id IN ('', %s) AND participant_id IN ('', %s) AND room_id IN (''{rooms})
"""


@dataclass(frozen=True, slots=True)
class Holder:
    """What a revocation can know about a token."""

    format: str
    # Unix microseconds. A token that states no time counts as the earliest possible.
    issued_at: int = 0
    token_id: str | None = None
    participant: str | None = None
    rooms: tuple[str, ...] = ()
    # Where it can go when it is not in a named room.
    channels: tuple[str, ...] = ()
    role: str | None = None


def holder_of(
    access: Access,
    format: Format,
    *,
    role: str | None,
    issued_at: int,
    token_id: str | None = None,
    places: Sequence[str | None] = (),
    person: str | None = None,
) -> Holder:
    """`places` and `person` are where and as whom the token is being used, when that is known."""
    channels = () if any(places) else access.channels
    rooms = [access.room, *places, *map(patterns.only_name, channels)]
    return Holder(
        format=format.name,
        issued_at=issued_at,
        token_id=token_id,
        participant=access.participant or person,
        rooms=tuple(dict.fromkeys(filter(None, rooms))),
        channels=channels,
        role=role,
    )


def voided_until(project_pk: int, holder: Holder) -> int | None:
    """The latest `void_until` among the revocations that cover the holder."""
    found = rows.fetch(
        _QUERY.format(rooms=", %s" * len(holder.rooms)),
        [project_pk, holder.issued_at, holder.token_id, holder.participant, *holder.rooms],
    )
    times = [
        until
        for until, only_patterns, only_roles, only_format in found
        if _in_reach(
            holder,
            json.loads(only_patterns or "null"),
            json.loads(only_roles or "null"),
            only_format,
        )
    ]
    return max(times, default=None)


def covers(revocation: Revocation, holder: Holder) -> bool:
    """The same rule for one revocation that is already in hand."""
    return (
        holder.issued_at <= revocation.void_until
        and revocation.token_id in ("", holder.token_id)
        and revocation.participant_id in ("", holder.participant)
        and revocation.room_id in ("", *holder.rooms)
        and _in_reach(
            holder, revocation.only_patterns, revocation.only_roles, revocation.only_format
        )
    )


def _in_reach(
    holder: Holder,
    only_patterns: Sequence[str] | None,
    only_roles: Sequence[str] | None,
    only_format: str,
) -> bool:
    if only_format not in ("", holder.format):
        return False
    if only_roles is not None and holder.role not in (None, *only_roles):
        return False
    if only_patterns is None:
        return True
    reach = patterns.compiled(tuple(only_patterns))
    return any(map(reach.matches, holder.rooms)) or any(map(reach.covers, holder.channels))
