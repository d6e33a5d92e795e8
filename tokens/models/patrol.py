from django.db import models
from django.utils import timezone

from keys.models import Project


class Patrol(models.Model):
    """When a project's calls are next compared with its revocations. Workers take turns on it."""

    project = models.OneToOneField(Project, models.CASCADE, primary_key=True, related_name="+")
    due_at = models.DateTimeField(default=timezone.now)
    # Chooses the share of the rooms that is looked at.
    round = models.PositiveBigIntegerField(default=0)

    def __str__(self) -> str:
        return f"round {self.round} of {self.project}"
