"""For a server that keeps no stamp with a connection. The token log says who got which token."""

import time
from dataclasses import dataclass
from typing import Any

from django.db.models import Q
from msgspec.structs import replace

from keys.state import ProjectState
from tokens.access import now_us
from tokens.log import reading, writing
from tokens.models import LiveAction, LoggedToken
from tokens.revocation import matching
from tokens.revocation.live_control import Correction, LiveControl, Presence, is_storable
from tokens.token_keys import caller_in

# A server may keep a connection this long after its token has expired.
_GRACE_SECONDS = 60


@dataclass
class Someone:
    identity: str
    sid: str = ""
    joined_at_us: int = 0


class LoggedControl(LiveControl):
    """Takes a connected person to hold the latest token that they got for the room."""

    def trace(self, project: ProjectState, room: str, participant: Any) -> Presence:
        person = participant.identity if is_storable(participant.identity) else ""
        own = self._tokens_of(project, person)
        row = own.filter(Q(room_id=room) | Q(room_id="")).first() if person else None
        if row:
            return self._presence(project, row, room, participant)
        # Their token is unknown, so they are judged by when they came. Blocks hold either way.
        since = participant.joined_at_us or now_us()
        return Presence(
            participant, matching.Holder(self.format_name, since, None, person or None, (room,))
        )

    def correction(
        self, project: ProjectState, presence: Presence, just_joined: bool
    ) -> Correction | None:
        if presence.issuer and presence.issuer.key.revoked:
            return Correction(presence)
        return super().correction(project, presence, just_joined)

    def unlisted(self, project: ProjectState, action: LiveAction) -> list[Presence]:
        if action.kind != LiveAction.Kind.REMOVE:
            return []
        writing.flush_token_log()
        rows: list[LoggedToken] = []
        if action.revocation:
            rows = reading.covered_by(action.revocation, _GRACE_SECONDS)
        elif action.key:
            rows = reading.of_keys([action.key.key_id], time.time() - _GRACE_SECONDS)
        own = (row for row in rows if row.format == self.format_name and row.participant_id)
        found = [self._presence(project, row, action.room or row.room_id) for row in own]
        if (
            action.revocation
            and action.identity
            and not self._tokens_of(project, action.identity).exists()
        ):
            holder = matching.Holder(self.format_name, 0, None, action.identity, (action.room,))
            found.append(Presence(Someone(action.identity), holder))
        return list({(each.room, each.participant.identity): each for each in found}.values())

    def _tokens_of(self, project: ProjectState, person: str) -> reading.Rows:
        return LoggedToken.objects.filter(
            reading.in_any_case("participant_id", person),
            project=project.pk,
            participant_id=person,
            format=self.format_name,
        )

    def _presence(
        self, project: ProjectState, row: LoggedToken, room: str, connected: Any = None
    ) -> Presence:
        holder = reading.holder_of(row)
        holder = replace(holder, rooms=(room,), channels=() if room else holder.channels)
        connected = connected or Someone(row.participant_id)
        return Presence(connected, holder, caller_in(row.key_id, project), key_ids=(row.key_id,))
