"""Deciding about others: the waiting room and the roster."""

from django.utils import timezone

from keys.audit import Actor
from meetings import events
from meetings.errors import MeetingError
from meetings.events import Event
from meetings.models import Meeting, Participant
from meetings.services import lifecycle
from meetings.services.joining import not_in_meeting
from meetings.signin.sessions import normal_email
from meetings.venue import Venue

Status = Participant.Status


def may_admit(participant: Participant) -> bool:
    entitled = participant.is_host or participant.meeting.admitted_can_admit
    return entitled and participant.status == Status.ADMITTED


def roster(meeting: Meeting, email: str) -> list[Participant]:
    if (asker := meeting.participants.filter(email=email).first()) is None:
        raise not_in_meeting()
    if asker.status != Status.ADMITTED:
        raise MeetingError("NOT_HOST", "Only admitted people can see who is in the meeting.")
    return list(meeting.participants.filter(status=Status.ADMITTED))


def waiting(venue: Venue, meeting: Meeting, email: str) -> list[Participant]:
    _check_may_admit(venue, meeting, email)
    return list(meeting.participants.filter(status=Status.WAITING))


def decide(
    venue: Venue,
    meeting_id: str,
    email: str,
    target: str,
    *,
    admit: bool,
    address: str | None = None,
) -> Participant:
    """Admit or reject one person. Admitting by name also undoes a rejection."""
    with lifecycle.locked(venue, meeting_id) as meeting:
        _check_may_admit(venue, meeting, email)
        undecided = (Status.WAITING, Status.REJECTED) if admit else (Status.WAITING,)
        candidates = meeting.participants.filter(status__in=undecided)
        if (participant := candidates.filter(email=normal_email(target) or "").first()) is None:
            raise MeetingError("PARTICIPANT_NOT_FOUND", "That person is not waiting.")
        if admit:
            participant.status, participant.admitted_at = Status.ADMITTED, timezone.now()
        else:
            participant.status = Status.REJECTED
            venue.revoke_person(participant, Actor(email, address))
        participant.save()
        verdict = Event.PARTICIPANT_ADMITTED if admit else Event.PARTICIPANT_REJECTED
        events.publish(meeting, verdict, [participant.email])
        events.publish(meeting, Event.WAITING_ROOM_UPDATED)
        return participant


def admit_all(venue: Venue, meeting_id: str, email: str) -> list[Participant]:
    with lifecycle.locked(venue, meeting_id) as meeting:
        _check_may_admit(venue, meeting, email)
        return lifecycle.admit_everyone_waiting(meeting)


def _check_may_admit(venue: Venue, meeting: Meeting, email: str) -> None:
    asker = meeting.participants.filter(email=email).first()
    if asker is None or not may_admit(asker):
        raise MeetingError("NOT_HOST", "You cannot manage this meeting's waiting room.")
    venue.check_not_blocked(meeting, email)
