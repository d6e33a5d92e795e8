"""Copying and deleting roles. Saving one is `audit.save`."""

from itertools import count

from django.core.exceptions import ValidationError
from django.db.models import Q, QuerySet

from keys import audit
from keys.audit import Actor
from keys.models import AllowedRole, ApiKey, Role
from keys.plumbing.transactions import write_transaction


def keys_using(role: Role) -> QuerySet[ApiKey]:
    """The keys, apart from revoked ones, that name the role as their default or as allowed."""
    allowed = AllowedRole.objects.filter(role=role).values("key")
    return ApiKey.objects.filter(Q(default_role=role) | Q(pk__in=allowed), revoked_at=None)


def privilege_warning(role: Role) -> str | None:
    """What to tell staff when a role's privileges shut publishable keys out of it."""
    shut_out = keys_using(role).filter(kind=ApiKey.Kind.PUBLISHABLE, identity_provider=None)[:5]
    if not (role.grant.privileges and (keys := ", ".join(key.key_id for key in shut_out))):
        return None
    return f"{role} has privileges, so these publishable keys can no longer use it: {keys}."


@write_transaction()
def delete_role(role: Role, actor: Actor) -> None:
    """Delete a role that no key uses. Its tokens stop working."""
    if users := [key.key_id for key in keys_using(role)[:5]]:
        raise ValidationError(
            f"The role {role.name!r} cannot be deleted while keys use it: {', '.join(users)}."
        )
    revoked = ApiKey.objects.filter(revoked_at__isnull=False)
    revoked.filter(default_role=role).update(default_role=None)
    AllowedRole.objects.filter(role=role, key__in=revoked).delete()
    audit.delete(role, actor)


def duplicate_role(role: Role, actor: Actor) -> Role:
    """Store a copy of the role under a free name."""
    taken = set(role.project.roles.values_list("name", flat=True))
    names = (f"{role.name[:50]}-copy{f'-{n}' if n > 1 else ''}" for n in count(1))
    copy = Role.objects.get(pk=role.pk)
    copy.pk, copy._state.adding = None, True
    copy.name = next(name for name in names if name not in taken)
    return audit.save(copy, actor)
