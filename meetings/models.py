from django.db import models
from django.db.models import Count, Q

from keys.models import Project
from keys.patterns import MAX_NAME_BYTES
from meetings.service_key import MAX_EMAIL_LENGTH

MAX_ID_LENGTH = MAX_NAME_LENGTH = 255


class MeetingQuerySet(models.QuerySet["Meeting"]):
    def with_counts(self) -> "MeetingQuerySet":
        counted = {"participant_count": "admitted", "waiting_count": "waiting"}
        counts = {
            name: Count("participants", filter=Q(participants__status=status))
            for name, status in counted.items()
        }
        # Django drops the default ordering from a grouped query.
        return self.annotate(**counts).order_by("-pk")


class Meeting(models.Model):
    class State(models.TextChoices):
        IDLE = "idle"
        ACTIVE = "active"
        ENDED = "ended"

    project = models.ForeignKey(Project, models.PROTECT, related_name="+")
    meeting_id = models.CharField("id", max_length=MAX_ID_LENGTH)
    owner = models.CharField(max_length=MAX_EMAIL_LENGTH, db_index=True)
    host_display_name = models.CharField(max_length=MAX_NAME_LENGTH, blank=True)
    state = models.CharField(max_length=6, choices=State, default=State.IDLE)
    password_hash = models.CharField(max_length=255, blank=True, editable=False)
    attendees = models.JSONField(default=list, blank=True)
    waiting_room_enabled = models.BooleanField(default=True)
    admitted_can_admit = models.BooleanField(default=True)
    end_on_host_leave = models.BooleanField(default=True)
    allow_guests = models.BooleanField(default=False, db_default=False)
    # Where it is held, settled when it starts, so that a change of provider does not split it.
    token_format = models.CharField(max_length=30, blank=True, editable=False)
    room = models.CharField(max_length=MAX_NAME_BYTES, blank=True, editable=False)
    # For a meeting from a videocall.rs database: its row there, so that it is copied only once.
    imported_as = models.CharField(
        max_length=64, blank=True, default="", db_default="", editable=False
    )
    # Goes up with every change to the meeting or its people, so that a poll can stop at it.
    revision = models.PositiveBigIntegerField(default=0, db_default=0, editable=False)
    created_at = models.DateTimeField(auto_now_add=True)
    ended_at = models.DateTimeField(null=True, blank=True)
    deleted_at = models.DateTimeField(null=True, blank=True)

    objects = MeetingQuerySet.as_manager()
    # Set by with_counts().
    participant_count: int
    waiting_count: int

    class Meta:
        ordering = ("-pk",)
        constraints = (
            models.UniqueConstraint(
                name="meeting_id_unique_until_deleted",
                fields=("project", "meeting_id"),
                condition=Q(deleted_at=None),
            ),
            models.CheckConstraint(
                name="meeting_ended_has_a_time",
                condition=Q(state="ended", ended_at__isnull=False)
                | Q(state__in=("idle", "active"), ended_at=None, deleted_at=None),
            ),
        )

    def __str__(self) -> str:
        return self.meeting_id


class Participant(models.Model):
    class Status(models.TextChoices):
        WAITING = "waiting"
        ADMITTED = "admitted"
        REJECTED = "rejected"
        LEFT = "left"

    meeting = models.ForeignKey(Meeting, models.CASCADE, related_name="participants")
    email = models.CharField(max_length=MAX_EMAIL_LENGTH)
    display_name = models.CharField(max_length=MAX_NAME_LENGTH, blank=True)
    status = models.CharField(max_length=8, choices=Status)
    # Has no account. `email` then holds an id that Roomkey made up.
    is_guest = models.BooleanField(default=False, db_default=False)
    # For a guest, a digest of their address, by which waiting guests are counted.
    came_from = models.CharField(max_length=16, blank=True, default="", db_default="")
    # Rejected by the owner after they were admitted. Only the owner can let them back in.
    was_removed = models.BooleanField(default=False, db_default=False)
    joined_at = models.DateTimeField()
    admitted_at = models.DateTimeField(null=True, blank=True)

    class Meta:
        ordering = ("pk",)
        indexes = (models.Index(name="participant_by_status", fields=("meeting", "status", "id")),)
        constraints = (
            models.UniqueConstraint(name="participant_once", fields=("meeting", "email")),
            models.CheckConstraint(
                name="participant_status_is_sound",
                condition=Q(status="admitted", admitted_at__isnull=False)
                | Q(status__in=("waiting", "rejected", "left")),
            ),
        )

    def __str__(self) -> str:
        return self.display_name or self.email

    @property
    def is_host(self) -> bool:
        return self.email == self.meeting.owner


class Ticket(models.Model):
    """A secret that works once and briefly: an OIDC state, or a sign-in link."""

    digest = models.CharField(max_length=100, unique=True)
    payload = models.JSONField()
    expires_at = models.DateTimeField(db_index=True)

    def __str__(self) -> str:
        return f"ticket until {self.expires_at:%H:%M}"
