"""Finding the key that a token names: a stored one, or a room owner's."""

from keys import lookup
from keys.state import Caller, ProjectState
from tokens.room_owners import OWNERS


def caller_by_id(key_id: object) -> Caller | None:
    if not isinstance(key_id, str):
        return None
    return OWNERS[key_id].caller() if key_id in OWNERS else lookup.by_id(key_id)


def caller_in(key_id: object, project: ProjectState) -> Caller | None:
    """The same, but only a key of this project."""
    if isinstance(key_id, str) and key_id not in OWNERS:
        return lookup.in_project(key_id, project)
    caller = caller_by_id(key_id)
    return caller if caller and caller.project.pk == project.pk else None
