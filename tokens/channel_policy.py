"""The channels and permissions of a channel token, which always fit inside one role. No I/O."""

from keys.errors import ApiError
from keys.grants import PERMISSIONS, Permission
from keys.state import Issuer, KeyState, RoleState
from tokens import scope
from tokens.request import MintRequest


def decide(
    request: MintRequest, participant: str | None, role: RoleState | None, issuer: Issuer
) -> tuple[RoleState, tuple[str, ...], tuple[Permission, ...]]:
    """The role that holds the token, with its channels and permissions."""
    key, refusals = issuer.key, []
    for holder in [role] if role else _candidates(request, issuer):
        try:
            channels = scope.channels(request, participant, holder, key)
        except ApiError as refusal:
            refusals.append(refusal)
        else:
            return holder, channels, _permissions(request, holder, key)
    raise refusals[0]


def _candidates(request: MintRequest, issuer: Issuer) -> list[RoleState]:
    """For a request that names no role: the key's roles that could hold it, the widest first."""
    key, asked = issuer.key, request.permissions or ()
    if lacking := [name for name in asked if name not in key.permissions]:
        message = f"This key lacks {lacking[0]!r}. It has: {', '.join(key.permissions) or 'none'}."
        raise ApiError("action_not_permitted", message, "permissions")
    roles = [role for role in issuer.allowed_roles() if set(asked) <= set(role.permissions)]
    if not roles:
        problem = "These permissions are wider than any role of this key."
        raise scope.beyond_roles(problem, issuer, "permissions")

    def narrowness(role: RoleState) -> tuple[bool, int, bool]:
        granted = len(_permissions(request, role, key))
        return role.join_policy.asks, -granted, bool(role.channel_templates)

    return sorted(roles, key=narrowness)


def _permissions(request: MintRequest, role: RoleState, key: KeyState) -> tuple[Permission, ...]:
    wanted = key.permissions if request.permissions is None else request.permissions
    return tuple(name for name in PERMISSIONS if name in wanted and name in role.permissions)
