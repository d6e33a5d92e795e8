"""Which tokens, people and rooms some revocation names, so that the others need no query.

A worker sets one bit for each name. A name whose bit is clear is in no revocation; one whose bit is
set is looked up as usual. Before it answers, the worker reads the revocations that are new, and
requests that arrived together share that query.
"""

import threading
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from keys.plumbing import arrival, rows
from keys.plumbing.text import lower_case

# 2 MB. With 100,000 revocations, about one token in fifty is looked up for nothing.
_BITS = 1 << 24
_ROWS_AT_ONCE = 1000
# The bits are cleared this often, since revocations are pruned.
_DAY_NS = 24 * 3600 * 10**9

# A project's revocations commit in the order of their ids, because of `take_turn`. The last few
# are read again for hosts on the first release, which take no turns, during a rolling upgrade.
_READ_AGAIN = 8

_FROM_ID = f"""
    SELECT id, void_until, token_id, participant_id, room_id FROM tokens_revocation
     WHERE project_id = %s AND id >= %s ORDER BY id LIMIT {_ROWS_AT_ONCE}
"""  # noqa: S608


class _Progress(NamedTuple):
    last_rows: Sequence[tuple[Any, ...]] = ()
    # When the latest query started that reached the end of the project's revocations.
    complete_at: int = 0


class _Names:
    def __init__(self) -> None:
        self._bits = bytearray(_BITS // 8)
        self._progress: defaultdict[int, _Progress] = defaultdict(_Progress)
        self._writing, self._turns = threading.Lock(), arrival.Turns()

    def may_include(self, project_pk: int, names: Iterable[str | None]) -> bool:
        if not self._is_current(project_pk):
            with self._turns.for_project(project_pk):
                if not (self._is_current(project_pk) or self._read(project_pk)):
                    return True
        for name in filter(None, names):
            byte, bit = _place(project_pk, name)
            if self._bits[byte] & bit:
                return True
        return False

    def _is_current(self, project_pk: int) -> bool:
        return arrival.was_before(self._progress[project_pk].complete_at)

    def _read(self, project_pk: int) -> bool:
        """Add the next revocations. Returns whether those were the last."""
        last, read_at = self._progress[project_pk].last_rows, arrival.clock()
        found = rows.fetch(_FROM_ID, [project_pk, last[0][0] if last else 0])
        if not set(last) <= set(found):
            # They were pruned, or a backup was restored and their ids are being used again.
            self._progress[project_pk] = _Progress()
            return False
        with self._writing:
            for _, _, token_id, person, room in set(found).difference(last):
                byte, bit = _place(project_pk, token_id or person or room)
                self._bits[byte] |= bit
        is_complete = len(found) < _ROWS_AT_ONCE
        self._progress[project_pk] = _Progress(found[-_READ_AGAIN:], read_at if is_complete else 0)
        return is_complete


def may_be_named(project_pk: int, names: Iterable[str | None]) -> bool:
    """False only if no revocation names any of these token ids, people and rooms."""
    if not arrival.is_known():
        return True
    return _names_of_day(arrival.clock() // _DAY_NS).may_include(project_pk, names)


@lru_cache(maxsize=1)
def _names_of_day(day: int) -> _Names:
    return _Names()


def _place(project_pk: int, name: str) -> tuple[int, int]:
    # Folded as a revocation's `folded_participant_id` is.
    byte, bit = divmod(hash((project_pk, lower_case(name.strip()))) % _BITS, 8)
    return byte, 1 << bit
