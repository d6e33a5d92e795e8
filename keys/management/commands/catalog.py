import sys
from pathlib import Path
from typing import Any

from django.core.management.base import CommandError

from keys.management.base import COMMAND_LINE, RoomkeyCommand, find_project
from keys.services import catalog


class Command(RoomkeyCommand):
    help = "Export and import a project's roles as JSON."

    def add_actions(self, actions: Any) -> None:
        export = actions.add_parser("export", help="Print the roles.")
        load = actions.add_parser("import", help="Apply a file, all or nothing.")
        load.add_argument("file", metavar="FILE", help="a path, or - for standard input")
        load.add_argument("--dry-run", action="store_true", help="only print what would change")
        load.add_argument("--prune", action="store_true", help="delete roles that the file lacks")
        for action in (export, load):
            action.add_argument("--project", required=True, metavar="SLUG")

    def handle_export(self, project: str, **_: Any) -> None:
        self.stdout.write(catalog.export_catalog(find_project(project)))

    def handle_import(self, project: str, file: str, dry_run: bool, prune: bool, **_: Any) -> None:
        try:
            raw = sys.stdin.buffer.read() if file == "-" else Path(file).read_bytes()
        except OSError as error:
            raise CommandError(f"Cannot read {file}: {error.strerror}.") from None
        changes = catalog.import_catalog(
            find_project(project),
            catalog.read_catalog(raw),
            COMMAND_LINE,
            prune=prune,
            dry_run=dry_run,
        )
        self.stdout.write("\n".join(map(str, changes)) or "No changes.")
        if dry_run:
            self.stdout.write("Dry run: nothing was saved.")
