"""Storing a vendor connection."""

import json
from collections.abc import Mapping

from django.core.exceptions import ValidationError
from django.db import transaction
from django.views.decorators.debug import sensitive_variables

from keys import audit, keyring
from keys.audit import Actor
from tokens.models import Provider
from tokens.signing import MIN_SECRET_BYTES, check_secret


@sensitive_variables()
def set_secrets(
    provider: Provider, secret: str = "", other_keys: Mapping[str, str] | None = None
) -> str | None:
    """Put secrets on the unsaved provider; an empty one stays as stored. Returns any warning."""
    secret = secret.strip()
    try:
        for each in filter(None, [secret, *(other_keys or {}).values()]):
            check_secret(each)
    except ValueError as error:
        raise ValidationError(str(error)) from None
    if secret:
        provider.secret = keyring.encrypt(secret)
    if other_keys is not None:
        provider.other_keys = keyring.encrypt(json.dumps(other_keys)) if other_keys else ""
    if 0 < len(secret.encode()) < MIN_SECRET_BYTES:
        return f"The secret is short (under {MIN_SECRET_BYTES} bytes). Use it for development only."
    return None


@transaction.atomic
def save_provider(provider: Provider, actor: Actor) -> None:
    audit.locked(provider.project)
    if provider.is_default:
        others = Provider.objects.filter(project=provider.project, is_default=True)
        for other in others.exclude(format=provider.format):
            other.is_default = False
            audit.save(other, actor)
    audit.save(provider, actor)
