"""Whether a revocation covers a token: indexed look-ups, however many revocations there are."""

import json
from collections.abc import Sequence
from functools import cache

from msgspec import Struct

from keys import patterns, rows
from tokens.access import Access
from tokens.formats import Format
from tokens.models import Revocation

_SELECT = """
    SELECT void_until, room_id, CAST(only_patterns AS text), CAST(spared_roles AS text), only_format
      FROM tokens_revocation WHERE project_id = %s AND void_until >= %s AND
"""
# Whole targets, each its own index probe. With `token_id IN ('', …) AND …` PostgreSQL expects
# a quarter of the table, as '' is so common, and scans it.
_TARGET = "token_id = %s AND participant_id = %s AND room_id = %s"
_IN_ANY_ROOM = _SELECT + "token_id = '' AND participant_id = %s AND room_id > ''"


class Holder(Struct, frozen=True):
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
    anywhere = (patterns.EVERYTHING,) if access.opens_any_room else access.channels
    channels = () if any(places) else anywhere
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
    since = (project_pk, holder.issued_at)
    targets = [("", holder.participant, ""), (holder.token_id, "", "")]
    targets += [("", person, room) for room in holder.rooms for person in ("", holder.participant)]
    found = rows.fetch(_by_targets(len(targets)), [v for each in targets for v in (*since, *each)])
    if holder.participant and not all(map(patterns.only_name, holder.channels)):
        # Nobody said where this wildcard token is used, so it may be where its holder is barred.
        reached = patterns.compiled(holder.channels).matches
        found += [
            r for r in rows.fetch(_IN_ANY_ROOM, [*since, holder.participant]) if reached(r[1])
        ]
    times = [
        until
        for until, room, only_patterns, spared_roles, only_format in found
        if _in_reach(
            holder, room, json.loads(only_patterns or "null"), json.loads(spared_roles), only_format
        )
    ]
    return max(times, default=None)


def covers(revocation: Revocation, holder: Holder) -> bool:
    """The same rule for a holder in a room, and one revocation that is already in hand."""
    limits = (revocation.only_patterns, revocation.spared_roles, revocation.only_format)
    return (
        holder.issued_at <= revocation.void_until
        and revocation.token_id in ("", holder.token_id)
        and revocation.participant_id in ("", holder.participant)
        and revocation.room_id in ("", *holder.rooms)
        and _in_reach(holder, revocation.room_id, *limits)
    )


@cache
def _by_targets(count: int) -> str:
    return " UNION ALL ".join([_SELECT + _TARGET] * count)


def _in_reach(
    holder: Holder,
    room: str,
    only_patterns: Sequence[str] | None,
    spared_roles: Sequence[str],
    only_format: str,
) -> bool:
    if only_format not in ("", holder.format) or holder.role in spared_roles:
        return False
    # A named room was checked against the key's patterns when the revocation was made.
    if room or only_patterns is None:
        return True
    reach = patterns.compiled(tuple(only_patterns))
    return any(map(reach.matches, holder.rooms)) or any(map(reach.covers, holder.channels))
