"""Finding a key with one query.

No request is answered from a query that started before it arrived, which is why a revocation
holds at once. The work of parsing a key's row is cached, under the row itself.
"""

from functools import cache
from typing import Any

from keys import credentials
from keys.models import ApiKey
from keys.plumbing import arrival, rows
from keys.plumbing.caches import cached_up_to
from keys.plumbing.columns import Columns
from keys.state import Caller, KeyState, ProjectState, project_state

# Requests need none of these, and `last_used_at` would keep a cached row from matching.
_UNREAD = (
    *("name", "digest", "hint", "public_value"),
    *("created_at", "last_used_at", "revoked_by", "revoked_reason"),
)
_KEY = Columns(ApiKey, [field.name for field in ApiKey._meta.fields if field.name not in _UNREAD])
_KEY_QUERY = """
    SELECT p.id, p.revision,
           (SELECT {join_text}(CAST(role_id AS text), ',')
              FROM keys_allowedrole WHERE key_id = keys_apikey.id),
           {columns}
      FROM keys_apikey JOIN keys_project p ON p.id = keys_apikey.project_id
     WHERE keys_apikey.{column} = %s
"""


_MAX_RECENT = 64
# Then a key's row is read again, in case it was changed without `Project.touch`.
_KEY_TRUSTED_NS = 10**9

# What the latest requests found: by a key's digest, with its time, and by a project's slug.
_recent_callers: dict[str, tuple[Caller, int]] = {}
_recent_projects: dict[str, ProjectState] = {}
# By project: the revision that the latest query saw, and when that query started.
_revisions: dict[int, tuple[str, int]] = {}
_turns = arrival.Turns()


def _is_current(project: ProjectState) -> bool:
    """Changing any key changes the revision, so then the project's keys are current too."""
    revision, read_at = _revisions[project.pk]
    if arrival.was_before(read_at):
        return revision == project.revision
    with _turns.for_project(project.pk):
        revision, read_at = _revisions[project.pk]
        if arrival.was_before(read_at):
            return revision == project.revision
        found = _find_project("id", project.pk)
    return found is not None and found.revision == project.revision


def _project_as_read(project_pk: int, revision: str, read_at: int) -> ProjectState:
    _revisions[project_pk] = (revision, read_at)
    return project_state(project_pk, revision)


def _bytes_held(key: KeyState) -> int:
    entries = len(key.origins) + len(key.networks) + len(key.role_pks)
    return 3000 + 500 * entries + key.patterns.bytes_held


def by_bearer(bearer: str) -> Caller | None:
    """The key with this Bearer value, even when it is revoked or expired."""
    if not (parts := credentials.split_bearer(bearer)):
        return None
    key_id, value = parts
    caller = _by_digest(credentials.digest(value))
    return caller if caller and key_id in (None, caller.key.key_id) else None


def _by_digest(digest: str) -> Caller | None:
    caller, read_at = _recent_callers.get(digest, (None, 0))
    now = arrival.clock()
    is_recent = arrival.is_known() and now - read_at < _KEY_TRUSTED_NS
    if caller and is_recent and _is_current(caller.project):
        return caller
    if len(_recent_callers) >= _MAX_RECENT:
        _recent_callers.clear()
    _recent_callers.pop(digest, None)
    if caller := _find("digest", digest):
        _recent_callers[digest] = (caller, now)
    return caller


def by_id(key_id: str) -> Caller | None:
    return _find("key_id", key_id) if credentials.KEY_ID.fullmatch(key_id) else None


def in_project(key_id: str, project: ProjectState) -> Caller | None:
    """With no query, while the project's revision stands. Changing any key changes that."""
    try:
        return Caller(_as_of(key_id, project.pk, project.revision), project)
    except KeyError:
        return None


@cached_up_to(12, _bytes_held)
def _as_of(key_id: str, project_pk: int, revision: str) -> KeyState:
    # Raised and not returned, so that a miss is not cached: creating a key changes no revision.
    if (caller := by_id(key_id)) is None or caller.project.pk != project_pk:
        raise KeyError(key_id)
    return caller.key


def project_by_slug(slug: str) -> ProjectState | None:
    if (project := _recent_projects.get(slug)) and _is_current(project):
        return project
    if project := _find_project("slug", slug):
        _recent_projects[slug] = project
    return project


def _find_project(column: str, value: object) -> ProjectState | None:
    read_at = arrival.clock()
    query = f"SELECT id, revision FROM keys_project WHERE {column} = %s"  # noqa: S608
    for pk, revision in rows.fetch(query, [value]):
        return _project_as_read(pk, revision, read_at)
    return None


def project_by_pk(pk: int) -> ProjectState:
    return project_state(
        *rows.fetch("SELECT id, revision FROM keys_project WHERE id = %s", [pk])[0]
    )


def _find(column: str, value: str) -> Caller | None:
    read_at = arrival.clock()
    if not (found := rows.fetch(_query(column), [value])):
        return None
    project_pk, revision, role_pks, *columns = found[0]
    return Caller(_key_state(role_pks, *columns), _project_as_read(project_pk, revision, read_at))


@cache
def _query(column: str) -> str:
    join_text = "group_concat" if rows.IS_SQLITE else "string_agg"
    return _KEY_QUERY.format(column=column, join_text=join_text, columns=_KEY.sql)


@cached_up_to(12, _bytes_held)
def _key_state(role_pks: str | None, *columns: Any) -> KeyState:
    allowed = map(int, role_pks.split(",")) if role_pks else ()
    return KeyState.of(ApiKey(**_KEY.values(columns)), frozenset(allowed))
