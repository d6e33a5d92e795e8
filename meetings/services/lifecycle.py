"""Creating, changing, ending and deleting meetings.

Every change to a meeting or its participants first locks the meeting's row, so changes to one
meeting happen one after another.
"""

import string
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from django.contrib.auth.hashers import make_password
from django.db import IntegrityError, transaction
from django.utils import timezone
from django.views.decorators.debug import sensitive_variables

from keys.audit import Actor
from keys.credentials import random_text
from meetings import events
from meetings.errors import MeetingError
from meetings.events import Event
from meetings.models import MAX_ID_LENGTH, Meeting, MeetingQuerySet, Participant
from meetings.signin.sessions import normal_email
from meetings.venue import Venue
from tokens.formats.videocall import ROOM

MAX_ATTENDEES = 100
Status = Participant.Status


def check_id(venue: Venue, meeting_id: str) -> None:
    if not ROOM.fullmatch(meeting_id) or len(meeting_id) > venue.longest_id:
        message = f"A meeting id is 1 to {venue.longest_id} letters, digits, _ or -."
        raise MeetingError("INVALID_MEETING_ID", message)


def find(meetings: MeetingQuerySet, meeting_id: str) -> Meeting:
    plausible = ROOM.fullmatch(meeting_id) and len(meeting_id) <= MAX_ID_LENGTH
    if plausible and (meeting := meetings.filter(meeting_id=meeting_id).first()):
        return meeting
    raise MeetingError("MEETING_NOT_FOUND", "There is no such meeting.")


@contextmanager
def locked(venue: Venue, meeting_id: str, owner: str | None = None) -> Iterator[Meeting]:
    """The meeting, inside a transaction. With `owner`, only if it is theirs."""
    with transaction.atomic():
        meeting = find(venue.meetings().select_for_update(no_key=True), meeting_id)
        if owner not in (None, meeting.owner):
            raise MeetingError("NOT_OWNER", "Only the meeting's owner can do this.")
        yield meeting
        note_change(meeting)


def note_change(meeting: Meeting) -> None:
    meeting.revision += 1
    meeting.save(update_fields=["revision"])


@sensitive_variables()
def create(
    venue: Venue,
    owner: str,
    meeting_id: str | None = None,
    attendees: Sequence[str] = (),
    password: str | None = None,
    **options: bool,
) -> Meeting:
    if meeting_id is None:
        meeting_id = random_text(12, string.ascii_lowercase + string.digits)
    check_id(venue, meeting_id)
    if len(attendees) > MAX_ATTENDEES:
        raise MeetingError("TOO_MANY_ATTENDEES", f"List at most {MAX_ATTENDEES} attendees.")
    meeting = Meeting(
        project_id=venue.issuer.project.pk,
        meeting_id=meeting_id,
        owner=owner,
        attendees=[normal_email(attendee) or attendee for attendee in attendees],
        password_hash=make_password(password) if password else "",
        **options,
    )
    venue.place(meeting)
    venue.check_not_blocked(meeting, owner)
    try:
        with transaction.atomic():
            meeting.save()
    except IntegrityError:
        raise MeetingError("MEETING_EXISTS", "A meeting with this id exists.") from None
    return meeting


def update(venue: Venue, meeting_id: str, owner: str, options: Mapping[str, bool]) -> None:
    with locked(venue, meeting_id, owner) as meeting:
        was_enabled = meeting.waiting_room_enabled
        for name, value in options.items():
            setattr(meeting, name, value)
        meeting.save()
        is_active = meeting.state == Meeting.State.ACTIVE
        if is_active and was_enabled and not meeting.waiting_room_enabled:
            admit_everyone_waiting(meeting)


def admit_everyone_waiting(meeting: Meeting) -> list[Participant]:
    waiting, now = meeting.participants.filter(status=Status.WAITING), timezone.now()
    admitted = list(waiting)
    waiting.update(status=Status.ADMITTED, admitted_at=now)
    for participant in admitted:
        participant.status, participant.admitted_at = Status.ADMITTED, now
    if admitted:
        events.publish(meeting, Event.PARTICIPANT_ADMITTED, [each.email for each in admitted])
        events.publish(meeting, Event.WAITING_ROOM_UPDATED)
    return admitted


def end(venue: Venue, meeting: Meeting, actor: Actor, *, keep_waiting: bool = False) -> None:
    """End a locked meeting: everyone leaves, and the room's tokens are revoked.

    With `keep_waiting`, those in the waiting room stay there for the host's return.
    """
    staying = (Status.LEFT, Status.WAITING) if keep_waiting else (Status.LEFT,)
    meeting.participants.exclude(status__in=staying).update(status=Status.LEFT)
    if meeting.state == Meeting.State.ENDED:
        return
    meeting.state, meeting.ended_at = Meeting.State.ENDED, timezone.now()
    meeting.save()
    venue.revoke_room(meeting, actor, spare_lobby=keep_waiting)
    events.publish(meeting, Event.MEETING_ENDED)


def delete(venue: Venue, meeting_id: str, actor: Actor) -> None:
    with locked(venue, meeting_id, owner=actor.name) as meeting:
        discard(venue, meeting, actor)


def discard(venue: Venue, meeting: Meeting, actor: Actor) -> None:
    """End a locked meeting and free its id."""
    if meeting.state == Meeting.State.ENDED:
        # Observer tokens are issued for an ended meeting too, and the id is about to be free.
        venue.revoke_room(meeting, actor)
    end(venue, meeting, actor)
    meeting.deleted_at = timezone.now()
    meeting.save()
