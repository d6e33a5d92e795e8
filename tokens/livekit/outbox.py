"""Actions for LiveKit: stored with their cause, then retried until they are delivered."""

from typing import Any

from django.db import transaction
from django.db.models import QuerySet
from django.db.models.signals import post_delete, post_save
from django.dispatch import receiver

from keys.background import Job
from keys.models import ApiKey, Role
from keys.services.api_keys import key_changed, key_revoked
from tokens.livekit.courier import RoomCourier, SweepCourier
from tokens.models import LiveAction, Provider


def enqueue(project_pk: int, kind: str, **fields: Any) -> None:
    """Does nothing for a project with no LiveKit server to control."""
    if Provider.objects.controllable().filter(project=project_pk).exists():
        # The conflict that is ignored is a webhook which arrives again.
        action = LiveAction(project_id=project_pk, kind=kind, **fields)
        LiveAction.objects.bulk_create([action], ignore_conflicts=True)
        transaction.on_commit((_to_rooms if action.room else _sweeps).wake)


def pending() -> QuerySet[LiveAction]:
    return LiveAction.objects.pending()


@receiver(key_revoked)
def _remove_holders(key: ApiKey, **_: Any) -> None:
    enqueue(key.project_id, LiveAction.Kind.REMOVE, key=key)


@receiver(key_changed)
def _follow_key(key: ApiKey, **_: Any) -> None:
    enqueue(key.project_id, LiveAction.Kind.LIMITS, key=key)


@receiver([post_save, post_delete], sender=Role)
def _follow_role(instance: Role, created: bool = False, raw: bool = False, **_: Any) -> None:
    if not (created or raw):
        enqueue(instance.project_id, LiveAction.Kind.LIMITS)


def deliver_to_rooms() -> None:
    RoomCourier().run()


def deliver_sweeps() -> None:
    SweepCourier().run()


def deliver_live_actions() -> None:
    """Deliver whatever is due, for a process that does not run the background jobs."""
    deliver_to_rooms()
    deliver_sweeps()


# Two jobs, so that a removal from one room never waits for a sweep.
_to_rooms = Job(deliver_to_rooms, interval=1)
_sweeps = Job(deliver_sweeps, interval=1)
