"""What a role becomes in each format, for the role's page."""

import json
from typing import Any

import msgspec
from django import template

from keys.errors import ApiError
from keys.models import Role
from keys.state import Issuer, KeyState, project_state
from tokens import policy
from tokens.formats import FORMATS, Format
from tokens.request import MintRequest

register = template.Library()


@register.simple_tag
def role_previews(role: Role) -> list[dict[str, Any]]:
    project = project_state(role.project_id, role.project.revision)
    issuer = Issuer(KeyState.unlimited("KEY_ID"), project)
    stored = next(each for each in project.roles.values() if each.pk == role.pk)
    templates = "".join(stored.channel_templates)
    room = None if templates and "{roomId}" not in templates else "standup"
    return [
        _preview(issuer, format, stored.name, room if format.uses_channels else "standup")
        for format in FORMATS.values()
    ]


def _preview(issuer: Issuer, format: Format, role: str, room: str | None) -> dict[str, Any]:
    try:
        request = MintRequest(role=role, room_id=room, participant_id="alice")
        access = policy.decide(request, issuer, format).access
        claims = msgspec.to_builtins(format.claims(access, issuer.key.key_id))
    except ApiError as error:
        return {"format": format, "error": error.message}
    return {
        "format": format,
        "claims": json.dumps(claims, indent=2, ensure_ascii=False),
        "lost": format.lost_restrictions(access),
        "left_out": format.unsupported(access),
    }
