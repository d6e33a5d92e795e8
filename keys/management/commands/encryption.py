from typing import Any

from django.conf import settings

from keys import audit, keyring
from keys.database import setup_lock
from keys.management.base import COMMAND_LINE, RoomkeyCommand
from keys.models import Project


class Command(RoomkeyCommand):
    help = "Manage the key ring that encrypts stored secrets."

    def add_actions(self, actions: Any) -> None:
        actions.add_parser(
            "rotate",
            help="Re-encrypt every secret under the first of ROOMKEY_ENCRYPTION_KEYS, "
            "or under a new generated key.",
        )

    def handle_rotate(self, **_: Any) -> None:
        # Two rotations at once could each drop the other's new key from the ring.
        if not settings.ENCRYPTION_KEYS:
            with setup_lock():
                keyring.add_generated_key()
        count = keyring.reencrypt_all()
        for project in Project.objects.all():
            Project.touch(project.pk)
            audit.record(COMMAND_LINE, "re-encrypted", project)
        ring = (
            "ROOMKEY_ENCRYPTION_KEYS" if settings.ENCRYPTION_KEYS else settings.ENCRYPTION_KEYS_PATH
        )
        self.stdout.write(
            f"Re-encrypted {count} secrets under the first key in {ring}. "
            "Only older backups need the other keys now."
        )
