"""Carrying out one action on a LiveKit server.

An action may be delivered late, so it looks at who is connected now. Someone who has since
joined with a new, valid token is left alone.
"""

from collections.abc import Iterator

from keys.state import ProjectState, project_state
from tokens import stamps, voiding
from tokens.formats import LiveKit
from tokens.livekit.client import Participant, RoomService
from tokens.livekit.presence import Presence, is_barred, trace
from tokens.models import LiveAction
from tokens.state import token_settings


def perform(action: LiveAction) -> None:
    project = project_state(action.project_id, action.project.revision)
    service = RoomService(token_settings(project).provider(LiveKit.name))
    for room in [action.room] if action.room else service.rooms():
        for identity in _affected(action, project, room, service.participants(room)):
            if identity == action.identity and _update_stands(action, project):
                service.update(room, identity, action.update)
            elif not _replaced(action):
                service.remove(room, identity)


def _affected(
    action: LiveAction, project: ProjectState, room: str, connected: list[Participant]
) -> Iterator[str]:
    for participant in connected:
        if action.identity and action.identity not in stamps.people_behind(participant.identity):
            continue
        presence = trace(project, room, participant)
        if presence and _covers(action, project, presence):
            yield participant.identity
    # The list can lag behind a join, and asking about someone who is absent is harmless.
    if action.room and action.identity and all(p.identity != action.identity for p in connected):
        yield action.identity


def _covers(action: LiveAction, project: ProjectState, presence: Presence) -> bool:
    if action.key_id:
        return presence.issuer is not None and presence.issuer.key.pk == action.key_id
    if action.revocation is None:
        return is_barred(project, presence)
    if presence.is_anonymous_service and not action.identity:
        return False
    return voiding.covers(action.revocation, presence.holder)


def _update_stands(action: LiveAction, project: ProjectState) -> bool:
    """Whether the role change is still in force, and not itself revoked or changed again."""
    if action.kind != LiveAction.Kind.UPDATE:
        return False
    changed = Participant(action.identity, attributes=action.update["attributes"])
    presence = trace(project, action.room, changed)
    return presence is not None and not is_barred(project, presence)


def _replaced(action: LiveAction) -> bool:
    """Whether a later role change will deal with this person."""
    return action.role_changes().filter(pk__gt=action.pk).exists()
