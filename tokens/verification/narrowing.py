"""Cutting a token down to what its key allows today."""

from msgspec.structs import replace

from keys import patterns
from keys.grants import NO_RIGHTS
from keys.state import KeyState, RoleState
from tokens.access import Access
from tokens.state import token_settings
from tokens.verification.authenticity import Genuine


def within_key(token: Genuine) -> Access:
    access = token.access
    if access.grant is None:
        return _narrow_channels(access, token.issuer.key)
    own = token.issuer.project.roles.get(token.role or "")
    if own and _says_the_same(access, own):
        return access
    rights = access.grant.rights

    def closeness(role: RoleState) -> tuple[int, bool, bool]:
        return len(rights & role.grant.rights), not role.join_policy.asks, not role.is_viewer

    role = max(_bounding_roles(token), key=closeness, default=None)
    if role is None:
        return replace(access, grant=NO_RIGHTS)
    if not access.grant.within(role.grant):
        access = replace(access, grant=access.grant.narrowed_to(role.grant))
    if role.is_viewer and not access.is_viewer:
        access = replace(access, is_viewer=True)
    if role.join_policy.asks and not access.join_policy.asks:
        access = replace(access, join_policy=role.join_policy)
    return access


def claims_too_much(token: Genuine, narrowed: Access) -> bool:
    """Whether a server that reads the token itself would grant more than `narrowed`."""
    stated = token.access
    if stated.grant is None or narrowed.grant is None:
        return (stated.channels, stated.permissions) != (narrowed.channels, narrowed.permissions)
    format, wider = token.format, _may_be_wider(token)
    extra = stated.grant.rights - narrowed.grant.rights - (format.always_grants if wider else set())
    if token.reissued:
        # LiveKit cannot take roomAdmin from someone who is connected, so it outlasts a demotion.
        return bool(extra - {"canModerate"})
    skips_lobby = stated.join_policy != narrowed.join_policy and (format.holds_ask or not wider)
    takes_stage = stated.is_viewer != narrowed.is_viewer and "isViewer" not in format.leaves_out
    return bool(extra) or skips_lobby or takes_stage


def _says_the_same(access: Access, role: RoleState) -> bool:
    """The usual case: a token from a role that has not been narrowed since."""
    same_entry = access.is_viewer == role.is_viewer and access.join_policy == role.join_policy
    return same_entry and access.grant is not None and access.grant.within(role.grant)


def _may_be_wider(token: Genuine) -> bool:
    provider = token_settings(token.issuer.project).provider(token.format.name)
    return provider.accept_wider and token.stamp is not None


def _bounding_roles(token: Genuine) -> list[RoleState]:
    """The key's roles; only the token's own where its claims may have outgrown that."""
    roles = token.issuer.allowed_roles()
    if token.reissued or _may_be_wider(token):
        return [role for role in roles if role.name == token.role] or roles
    return roles


def _narrow_channels(access: Access, key: KeyState) -> Access:
    channels = tuple(filter(key.patterns.covers, access.channels))
    permissions = tuple(name for name in access.permissions if name in key.permissions)
    if channels != access.channels:
        stated = patterns.PatternSet(access.channels)
        channels = tuple(dict.fromkeys([*channels, *filter(stated.covers, key.patterns.patterns)]))
    elif permissions == access.permissions:
        return access
    return replace(access, channels=channels, permissions=permissions)
