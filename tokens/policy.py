"""From a request, a key and a role to the access that a token may hold. No I/O."""

import uuid
from dataclasses import replace
from typing import Any

from msgspec import Struct

from keys.errors import ApiError, invalid
from keys.grants import DIRECT, Agent, Grant, JoinPolicy, Permission, grant_from
from keys.state import Issuer, KeyState, ProjectState, RoleState
from keys.text import quoted, suggest
from keys.wire import whole_number
from tokens import channel_policy, scope
from tokens.access import Access
from tokens.formats.base import Format, check_plain
from tokens.formats.videocall import Videocall
from tokens.request import WIRE_NAMES, MintRequest

_IN_PLACE_OF_A_ROLE = ("grant", "is_viewer", "permissions")
_IDENTITIES = ("participant_id", "peer_id", "sub")
_NOT_FOR_BROWSERS = (*_IDENTITIES, "metadata", "peer_metadata", "attributes")
_FORMAT_SPECIFIC = (
    *_IN_PLACE_OF_A_ROLE,
    *("name", "channels", "metadata", "peer_metadata", "attributes", "agents"),
)


class Decision(Struct, frozen=True):
    access: Access
    role: RoleState | None
    lifetime: int


def decide(request: MintRequest, issuer: Issuer, format: Format) -> Decision:
    key = issuer.key
    _check_fields(request, key, format)
    role = _role(request, issuer, format)
    participant = _participant(request, key, format)
    room = scope.room(request.room_id, key, format)
    channels: tuple[str, ...] = ()
    permissions: tuple[Permission, ...] = ()
    bound = role
    if format.uses_channels:
        bound, channels, permissions = channel_policy.decide(request, participant, role, issuer)
    grant, is_viewer, join_policy = _entry(request, bound, issuer, format)
    access = Access(
        room=room,
        participant=participant,
        name=request.name,
        grant=grant,
        is_viewer=is_viewer,
        join_policy=join_policy,
        channels=channels,
        permissions=permissions,
        metadata=request.metadata,
        peer_metadata=request.peer_metadata,
        attributes=request.attributes,
        agents=_agents(request, role, key) if "agents" in format.carries else (),
    )
    check_guardrails(access)
    if access.opens_any_room:
        scope.check_every_room(key)
    return Decision(
        access, role, _lifetime(whole_number(request.expires_in_sec), access, role, issuer, format)
    )


def check_guardrails(access: Access) -> None:
    """Rules that hold for every token, whoever signed it."""
    access.join_policy.check(access.grant)
    if access.room is None and access.grant and access.grant.privileges:
        raise ApiError(
            "roomless_privilege",
            f"A token for any room cannot have {', '.join(access.grant.privileges)}. "
            "Give a roomId.",
            "roomId",
        )


def lifetime_ceiling(access: Access, project: ProjectState, format: Format) -> int:
    ceiling = access.lifetime_ceiling(project)
    return min(ceiling, format.max_lifetime or ceiling)


def allowed_role(name: str, issuer: Issuer) -> RoleState:
    role = issuer.project.roles.get(name)
    if role is None:
        choices = [role.name for role in issuer.allowed_roles()]
        message = f"There is no role {quoted(name)}. {suggest(name, choices)}"
        raise ApiError("unknown_role", message, "role")
    if not issuer.key.allows(role):
        raise scope.beyond_roles(f"This key may not use the role {quoted(name)}.", issuer, "role")
    return role


def _check_fields(request: MintRequest, key: KeyState, format: Format) -> None:
    if key.publishable:
        if isinstance(format, Videocall):
            message = "A publishable key cannot mint videocall tokens: they pass the waiting room."
            raise ApiError("field_not_permitted", message, "format")
        for name in _given(request, _NOT_FOR_BROWSERS):
            message = f"A publishable key cannot set {name}. Mint from a backend, or leave it out."
            raise ApiError("field_not_permitted", message, name)
    if request.role is not None:
        for name in _given(request, _IN_PLACE_OF_A_ROLE):
            raise invalid(f"Give a role or {name}, not both.", name)
    for attribute in _FORMAT_SPECIFIC:
        if getattr(request, attribute) is not None and attribute not in format.carries:
            name = WIRE_NAMES[attribute]
            raise invalid(f"The {format.name} format cannot carry {name}. Leave it out.", name)
    if request.is_viewer is not None and request.grant is None:
        raise invalid("isViewer goes with a grant. Add one, or name a role.", "isViewer")


def _given(request: MintRequest, attributes: tuple[str, ...]) -> list[str]:
    return [WIRE_NAMES[name] for name in attributes if getattr(request, name) is not None]


def _role(request: MintRequest, issuer: Issuer, format: Format) -> RoleState | None:
    if request.role is not None:
        return allowed_role(request.role, issuer)
    if request.grant is not None or format.uses_channels:
        return None
    default = issuer.default_role()
    if default is None:
        raise invalid("This key has no default role. Name one.", "role")
    return allowed_role(default.name, issuer)


def _identity(value: str | int | None, field: str, key: KeyState) -> str | None:
    text = check_plain(None if value is None else str(value), field)
    if text and len(text) > key.longest_participant:
        raise invalid(f"{field} holds at most {key.longest_participant} characters.", field)
    return text


def _participant(request: MintRequest, key: KeyState, format: Format) -> str | None:
    chosen, chosen_as = None, ""
    for attribute in _IDENTITIES:
        if (value := getattr(request, attribute)) is None:
            continue
        field = WIRE_NAMES[attribute]
        if chosen not in (None, identity := _identity(value, field, key)):
            raise invalid(f"Give {chosen_as} or {field}, not both.", field)
        chosen, chosen_as = identity, field
    if chosen is None and (key.publishable or format.generates_participant):
        return str(uuid.uuid4())
    return chosen


def _entry(
    request: MintRequest, role: RoleState | None, issuer: Issuer, format: Format
) -> tuple[Grant | None, bool, JoinPolicy]:
    """The grant, the tier and the join policy."""
    asked = request.join_policy
    if request.grant is not None:
        grant = grant_from(request.grant)
        (asked or DIRECT).check(grant)
        # What the request leaves out comes from the role that holds it, so it is never wider.
        holder = _role_holding(grant, request, issuer)
        is_viewer = holder.is_viewer if request.is_viewer is None else request.is_viewer
        if grant.can_publish and not holder.grant.can_publish:
            grant = replace(grant, can_publish=False)
        return grant, is_viewer, asked or holder.join_policy
    if role is None:
        return None, False, asked or DIRECT
    if asked and role.join_policy.asks and not asked.asks:
        asked.check(role.grant)
        message = f"The role {role.name!r} waits in the lobby; joinPolicy cannot lift that."
        raise ApiError("invalid_entry_claim", message, "joinPolicy")
    if format.uses_channels:
        return None, False, asked or role.join_policy
    return role.grant, role.is_viewer, asked or role.join_policy


def _role_holding(grant: Grant, request: MintRequest, issuer: Issuer) -> RoleState:
    wants_direct = request.join_policy is not None and not request.join_policy.asks
    holders = [
        role
        for role in issuer.allowed_roles()
        if grant.within(role.grant)
        and not (role.is_viewer and request.is_viewer is False)
        # The audience is unseen, which a visitor may be only where staff allow it.
        and not (issuer.key.publishable and request.is_viewer and not role.is_viewer)
        and not (role.join_policy.asks and wants_direct)
    ]
    if not holders:
        raise scope.beyond_roles("This grant is wider than any role of this key.", issuer, "grant")
    return min(holders, key=lambda role: (role.join_policy.asks, role.is_viewer))


def _agents(request: MintRequest, role: RoleState | None, key: KeyState) -> tuple[Agent, ...]:
    listed = role.agents if role else ()
    if request.agents is None:
        return listed
    if not key.publishable:
        return request.agents
    for agent in request.agents:
        if not any(agent in (entry, Agent(entry.agent_name)) for entry in listed):
            message = "A publishable key can ask only for the agents that its role lists, by name."
            raise ApiError("field_not_permitted", message, "agents")
    names = {agent.agent_name for agent in request.agents}
    return tuple(entry for entry in listed if entry.agent_name in names)


def _lifetime(
    asked: Any, access: Access, role: RoleState | None, issuer: Issuer, format: Format
) -> int:
    ceiling = lifetime_ceiling(access, issuer.project, format)
    if asked is None:
        return min((role and role.lifetime) or format.default_lifetime, ceiling)
    if type(asked) is not int or not 1 <= asked <= ceiling:
        which = " for a token without a roomId" if access.opens_any_room else ""
        message = f"expiresInSec must be a whole number from 1 to {ceiling}{which}."
        raise invalid(message, "expiresInSec")
    return asked
