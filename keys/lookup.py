"""Finding a key with one query.

The calling key's row is read on every request, which is why a revocation holds at once. Only the
work of parsing the row is cached, under the row itself.
"""

import ipaddress
import json
from datetime import UTC, datetime
from functools import cache, partial
from typing import Any

from keys import credentials, keyring, rows
from keys.caches import cached_up_to
from keys.patterns import compiled
from keys.state import Issuer, KeyState, ProjectState, project_state

# Casts to text make a row hashable, and the same on SQLite and PostgreSQL.
_KEY_QUERY = """
    SELECT p.id, p.revision, k.id, k.key_id, k.kind, k.signing_secret, k.default_role_id,
           k.all_roles, k.allow_no_origin, k.inject_turn, k.rate_limit, k.revoked_at IS NOT NULL,
           CAST(k.expires_at AS text), CAST(k.allowed_origins AS text),
           CAST(k.channel_patterns AS text), CAST(k.permissions AS text),
           CAST(k.allowed_ips AS text),
           (SELECT {join_text}(CAST(role_id AS text), ',')
              FROM keys_allowedrole WHERE key_id = k.id)
      FROM keys_apikey k JOIN keys_project p ON p.id = k.project_id
     WHERE k.{column} = %s
"""


def _bytes_held(key: KeyState) -> int:
    entries = len(key.origins) + len(key.networks) + len(key.role_pks)
    return 3000 + 500 * entries + key.patterns.bytes_held


def by_bearer(bearer: str) -> Issuer | None:
    """The key with this Bearer value, even when it is revoked or expired."""
    if not (parts := credentials.split_bearer(bearer)):
        return None
    key_id, value = parts
    issuer = _find("digest", credentials.digest(value))
    return issuer if issuer and key_id in (None, issuer.key.key_id) else None


def by_id(key_id: str) -> Issuer | None:
    return _find("key_id", key_id) if credentials.KEY_ID.fullmatch(key_id) else None


def in_project(key_id: str, project: ProjectState) -> Issuer | None:
    """With no query, while the project's revision stands. Changing any key changes that."""
    try:
        return Issuer(_as_of(key_id, project.pk, project.revision), project)
    except KeyError:
        return None


@cached_up_to(12, _bytes_held)
def _as_of(key_id: str, project_pk: int, revision: str) -> KeyState:
    # Raised and not returned, so that a miss is not cached: creating a key changes no revision.
    if (issuer := by_id(key_id)) is None or issuer.project.pk != project_pk:
        raise KeyError(key_id)
    return issuer.key


def project_by_slug(slug: str) -> ProjectState | None:
    found = rows.fetch("SELECT id, revision FROM keys_project WHERE slug = %s", [slug])
    return project_state(*found[0]) if found else None


def project_by_pk(pk: int) -> ProjectState:
    return project_state(
        *rows.fetch("SELECT id, revision FROM keys_project WHERE id = %s", [pk])[0]
    )


def _find(column: str, value: str) -> Issuer | None:
    if not (found := rows.fetch(_query(column), [value])):
        return None
    row = found[0]
    return Issuer(_key_state(row[2:]), project_state(row[0], row[1]))


@cache
def _query(column: str) -> str:
    join_text = "group_concat" if rows.IS_SQLITE else "string_agg"
    return _KEY_QUERY.format(column=column, join_text=join_text)


@cached_up_to(12, _bytes_held)
def _key_state(row: tuple[Any, ...]) -> KeyState:
    pk, key_id, kind, ciphertext, default_role, all_roles, no_origin, turn, rate, revoked = row[:10]
    expiry, origins, patterns, permissions, networks, roles = row[10:]
    return KeyState(
        pk=pk,
        key_id=key_id,
        publishable=kind == "publishable",
        open_secret=partial(keyring.decrypt, ciphertext),
        default_role_pk=default_role,
        all_roles=bool(all_roles),
        role_pks=frozenset(map(int, roles.split(","))) if roles else frozenset(),
        origins=tuple(json.loads(origins)),
        allow_no_origin=bool(no_origin),
        patterns=compiled(tuple(json.loads(patterns))),
        permissions=tuple(json.loads(permissions)),
        networks=tuple(map(ipaddress.ip_network, json.loads(networks))),
        inject_turn=bool(turn),
        rate_limit=rate,
        expires_at=expiry and _timestamp(expiry),
        revoked=bool(revoked),
    )


def _timestamp(text: str) -> float:
    """SQLite writes UTC without saying so. PostgreSQL writes the offset of its session."""
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
