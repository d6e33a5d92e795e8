from typing import Any

from keys.management.base import COMMAND_LINE, RoomkeyCommand, find_project, read_secret
from keys.services.projects import save_project


class Command(RoomkeyCommand):
    help = "Store a project's TURN servers."

    def add_actions(self, actions: Any) -> None:
        store = actions.add_parser("set", help="Replace the TURN servers and their shared secret.")
        store.add_argument("--project", required=True, metavar="SLUG")
        store.add_argument("--url", required=True, action="extend", nargs="+", dest="urls")
        store.add_argument("--secret-stdin", required=True, action="store_true")

    def handle_set(self, project: str, urls: list[str], **_: Any) -> None:
        found = find_project(project)
        found.turn_urls = urls
        save_project(found, COMMAND_LINE, read_secret())
        self.stdout.write(f"{found} now hands out credentials for {', '.join(found.turn_urls)}.")
