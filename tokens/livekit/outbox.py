"""Actions for LiveKit: stored with their cause, then retried until they are delivered."""

import logging
from datetime import timedelta
from typing import Any

from django.db import transaction
from django.db.models import QuerySet
from django.dispatch import receiver
from django.utils import timezone

from keys.background import Job
from keys.models import ApiKey
from keys.services.api_keys import key_revoked
from tokens.formats import LiveKit
from tokens.livekit.client import LiveKitError
from tokens.livekit.control import perform
from tokens.models import LiveAction, Provider

logger = logging.getLogger(__name__)

# A worker that dies in the middle of a delivery holds it up for this long.
_LEASE = timedelta(seconds=15)
_LONGEST_PAUSE = 10
_PER_PROJECT_AND_PASS = 100


def enqueue(project_pk: int, kind: str, **fields: Any) -> None:
    """Does nothing for a project with no LiveKit server to control."""
    providers = Provider.objects.filter(project=project_pk, format=LiveKit.name)
    if providers.exclude(secret="").exclude(url="", api_url="").exists():
        # The conflict that is ignored is a webhook which arrives again.
        action = LiveAction(project_id=project_pk, kind=kind, **fields)
        LiveAction.objects.bulk_create([action], ignore_conflicts=True)
        transaction.on_commit(_courier.wake)


@receiver(key_revoked)
def _remove_holders(key: ApiKey, **_: Any) -> None:
    enqueue(key.project_id, LiveAction.Kind.REMOVE, key=key)


def pending() -> QuerySet[LiveAction]:
    return LiveAction.objects.filter(delivered_at=None)


def deliver_live_actions() -> None:
    due = pending().filter(next_attempt_at__lte=timezone.now())
    for project_pk in list(due.order_by().values_list("project", flat=True).distinct()):
        for action in due.filter(project=project_pk).order_by("pk")[:_PER_PROJECT_AND_PASS]:
            # After a failure, move on: one server that hangs must not hold up other projects.
            if _claim(action) and not _attempt(action):
                break


def _claim(action: LiveAction) -> bool:
    # Role changes must arrive in order, also when two workers deliver.
    if action.role_changes().filter(delivered_at=None, pk__lt=action.pk).exists():
        return False
    unclaimed = pending().filter(pk=action.pk, attempts=action.attempts)
    lease_end = timezone.now() + _LEASE
    return bool(unclaimed.update(attempts=action.attempts + 1, next_attempt_at=lease_end))


def _attempt(action: LiveAction) -> bool:
    row = LiveAction.objects.filter(pk=action.pk)
    try:
        perform(action)
    except LiveKitError as error:
        logger.warning("LiveKit delivery %s will be retried: %s", action.pk, error.message)
        pause = timedelta(seconds=min(action.attempts + 1, _LONGEST_PAUSE))
        row.update(last_error=error.message[:300], next_attempt_at=timezone.now() + pause)
        return False
    row.update(delivered_at=timezone.now(), last_error="")
    return True


_courier = Job(deliver_live_actions, interval=1)
