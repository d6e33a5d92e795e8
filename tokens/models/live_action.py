from django.db import models
from django.db.models import Q
from django.utils import timezone

from keys.models import ApiKey, Project
from tokens.models.revocation import Revocation


class LiveAction(models.Model):
    """Something that LiveKit has yet to be told, stored with the change that caused it."""

    class Kind(models.TextChoices):
        REMOVE = "remove", "Remove from calls"
        UPDATE = "update", "Change role in a call"

    project = models.ForeignKey(Project, models.CASCADE, related_name="+")
    kind = models.CharField(max_length=6, choices=Kind)
    room = models.CharField(max_length=256, blank=True)
    identity = models.CharField("person", max_length=256, blank=True)
    # The cause of a removal. With neither, it was a join that the webhook reported.
    revocation = models.ForeignKey(Revocation, models.CASCADE, null=True, related_name="actions")
    key = models.ForeignKey(ApiKey, models.CASCADE, null=True, related_name="+")
    webhook_id = models.CharField(max_length=100, blank=True)
    # The body of UpdateParticipant.
    update = models.JSONField(default=dict)

    created_at = models.DateTimeField(auto_now_add=True)
    attempts = models.PositiveIntegerField(default=0)
    next_attempt_at = models.DateTimeField("next attempt", default=timezone.now)
    last_error = models.CharField(max_length=300, blank=True)
    delivered_at = models.DateTimeField(null=True)

    class Meta:
        verbose_name = "LiveKit delivery"
        verbose_name_plural = "LiveKit deliveries"
        ordering = ("-pk",)
        indexes = (
            models.Index(
                name="live_action_due", fields=("next_attempt_at",), condition=Q(delivered_at=None)
            ),
        )
        constraints = (
            models.UniqueConstraint(
                name="live_action_once_a_webhook",
                fields=("project", "webhook_id"),
                condition=~Q(webhook_id=""),
            ),
        )

    def __str__(self) -> str:
        target = self.key or self.revocation or f"person {self.identity} in room {self.room}"
        return f"{self.get_kind_display()}: {target}"

    def role_changes(self) -> "models.QuerySet[LiveAction]":
        """For a role change, all of those for the same person and room; otherwise none."""
        if self.kind != self.Kind.UPDATE:
            return LiveAction.objects.none()
        return LiveAction.objects.filter(
            project=self.project_id, kind=self.kind, room=self.room, identity=self.identity
        )
