"""Turning a token back into the request that renews it."""

import time
from dataclasses import replace

from keys.errors import invalid
from keys.grants import GrantShape
from keys.state import Issuer
from keys.wire import parse
from tokens.request import MintRequest
from tokens.verification.authenticity import authenticate
from tokens.verification.denial import DeniedError
from tokens.verification.verdict import Question, judge

GRACE = 300


def renewal(text: str, caller: Issuer) -> tuple[MintRequest, Issuer]:
    """The request, and the caller as far as it may go with this token."""
    try:
        token = authenticate(text, caller.project, time.time(), caller, GRACE)
        access = judge(token, Question())
    except DeniedError as denial:
        raise invalid(f"This token cannot be refreshed. {denial.message}", "token") from None

    def kept(field: str) -> bool:
        """What the first caller or key settled is kept. The rest is derived anew."""
        return token.stamp is None or field in token.stamp.chosen

    role, metadata = token.role, access.metadata
    if isinstance(metadata, dict) and not kept("iceServers"):
        metadata = {name: value for name, value in metadata.items() if name != "iceServers"}
    grant = None if role else access.grant
    keeps_lobby = access.join_policy.asks and (not role or kept("joinPolicy"))
    stored = caller.project.roles.get(role or "")
    from_templates = stored and stored.channel_templates and not kept("channels")
    if access.grant is None and kept("permissions"):
        held = tuple(name for name in caller.key.permissions if name in access.permissions)
        caller = Issuer(replace(caller.key, permissions=held), caller.project)
    request = MintRequest(
        format=token.format.name,
        role=role,
        room_id=access.room,
        participant_id=access.participant,
        name=access.name,
        grant=parse(grant.as_json, GrantShape) if grant else None,
        is_viewer=True if grant and access.is_viewer else None,
        permissions=None if role or access.grant else access.permissions,
        join_policy=access.join_policy if keeps_lobby else None,
        channels=None if from_templates else access.channels or None,
        metadata=metadata or None,
        peer_metadata=dict(access.peer_metadata) if access.peer_metadata else None,
        attributes=dict(access.attributes) if access.attributes else None,
        agents=access.agents if access.agents and kept("agents") else None,
    )
    return request, caller
