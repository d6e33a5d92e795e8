from typing import Any

from django.contrib.auth.models import User
from django.core.management.base import CommandError

from keys.management.base import COMMAND_LINE, RoomkeyCommand
from keys.plumbing.text import quoted
from project.console import two_factor
from project.console.accounts import unlock_account


class Command(RoomkeyCommand):
    help = "Get a staff member back in."

    def add_actions(self, actions: Any) -> None:
        unlock = actions.add_parser("unlock", help="Forget an account's failed sign-ins.")
        unlock.add_argument("username")
        unlock.add_argument("--remove-totp", action="store_true", help="for a lost device")

    def handle_unlock(self, username: str, remove_totp: bool, **_: Any) -> None:
        if (user := User.objects.filter(username=username).first()) is None:
            raise CommandError(f"There is no account {quoted(username)}.")
        unlock_account(user, COMMAND_LINE)
        if remove_totp:
            two_factor.remove(user, COMMAND_LINE)
        self.stdout.write(f"Unlocked {username}.")
