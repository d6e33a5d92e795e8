"""Cutting an access down to one key and one of its roles. No I/O."""

from msgspec.structs import replace

from keys import patterns
from keys.grants import NO_RIGHTS, Grant
from keys.patterns import PatternSet
from keys.state import Issuer, KeyState, RoleState
from tokens import scope
from tokens.access import Access


def narrowed(access: Access, issuer: Issuer, role_name: str | None) -> Access:
    """The part of `access` that the key and the bounding role both allow."""
    role = bounding_role(access, issuer, role_name)
    if role is None:
        return replace(access, grant=access.grant and NO_RIGHTS, channels=(), permissions=())
    if role.join_policy.asks and not access.join_policy.asks:
        access = replace(access, join_policy=role.join_policy)
    if access.grant is None:
        return _narrow_channels(access, issuer.key, role)
    if not access.grant.within(role.grant):
        access = replace(access, grant=access.grant.narrowed_to(role.grant))
    if role.is_viewer and not access.is_viewer:
        access = replace(access, is_viewer=True)
    return access


def bounding_role(access: Access, issuer: Issuer, role_name: str | None) -> RoleState | None:
    """The token's own role. Without one, the role of its key that cuts the least."""
    own = issuer.project.roles.get(role_name or "")
    if own and issuer.key.allows(own):
        return own
    roles, grant = issuer.allowed_roles(), access.grant
    if grant is None:
        return max(roles, key=lambda role: _channels_kept(access, issuer.key, role), default=None)
    return max(roles, key=lambda role: _media_kept(access, grant, role), default=None)


def has_a_place(access: Access, key: KeyState) -> bool:
    """Whether a narrowed access opens anything that the key may enter."""
    if access.grant is None:
        return bool(access.channels)
    if access.room is None:
        return key.patterns.covers(patterns.EVERYTHING)
    return may_enter(key, access.room)


def may_enter(key: KeyState, place: str) -> bool:
    try:
        patterns.check_name(place)
    except ValueError:
        return False
    if patterns.is_reserved(place) or scope.is_closed_meeting(place, key):
        return False
    return key.patterns.matches(place)


def channels_of(role: RoleState, access: Access) -> PatternSet:
    """Where the role lets this holder go. A token that names no room may have been for any."""
    templates = role.channel_templates or (patterns.EVERYTHING,)
    if access.room is None:
        templates = tuple(template.replace("{roomId}", "*") for template in templates)
    values = {"participantId": access.participant, "roomId": access.room}
    filled = (patterns.fill_template(template, values) for template in templates)
    return patterns.compiled(tuple(filter(None, filled)))


def _media_kept(access: Access, grant: Grant, role: RoleState) -> tuple[int, bool, bool]:
    adds_lobby = role.join_policy.asks and not access.join_policy.asks
    hides = role.is_viewer and not access.is_viewer
    return len(grant.rights & role.grant.rights), not adds_lobby, not hides


def _channels_kept(access: Access, key: KeyState, role: RoleState) -> tuple[int, ...]:
    cut = _narrow_channels(access, key, role)
    whole = cut.channels == access.channels
    return bool(cut.channels), whole, len(cut.permissions), not role.join_policy.asks


def _narrow_channels(access: Access, key: KeyState, role: RoleState) -> Access:
    channels = _inside(key.patterns, access.channels)
    if role.channel_templates:
        channels = _inside(channels_of(role, access), channels)
    allowed = set(key.permissions).intersection(role.permissions)
    permissions = tuple(name for name in access.permissions if name in allowed)
    return replace(access, channels=channels, permissions=permissions)


def _inside(bound: PatternSet, channels: tuple[str, ...]) -> tuple[str, ...]:
    """The channels that fit the bound, and the bound's own patterns where a channel is wider."""
    fitting = tuple(filter(bound.covers, channels))
    if fitting == channels:
        return channels
    stated = patterns.compiled(channels)
    return tuple(dict.fromkeys([*fitting, *filter(stated.covers, bound.patterns)]))
