from typing import Any

from django.core.management.base import CommandError, CommandParser
from django.db import connection

from keys.management.base import COMMAND_LINE, RoomkeyCommand
from meetings.errors import MeetingError
from meetings.services import videocall_import
from meetings.services.videocall_import import Row

_FLAGS = {
    "dry-run": "only print what would be imported",
    "replace": "delete a meeting that someone else has since created under the same id",
    "skip-invalid": "leave out meetings that have no owner, or an id that Roomkey refuses",
    "without-passwords": "drop passwords, which the videocall.rs client cannot send",
}


class Command(RoomkeyCommand):
    help = "Copy meetings, owners and settings from a videocall.rs database. All or nothing."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "url", nargs="?", metavar="URL", help="its postgres:// URL, if it is not Roomkey's own"
        )
        for flag, about in _FLAGS.items():
            parser.add_argument(f"--{flag}", action="store_true", help=about)
        parser.set_defaults(action="import")

    def handle_import(self, url: str | None, **options: Any) -> None:
        flags = {name: options[name] for name in (flag.replace("-", "_") for flag in _FLAGS)}
        rows = _read_from(url) if url else _read_own()
        try:
            report = videocall_import.import_meetings(rows, COMMAND_LINE, **flags)
        except MeetingError as error:
            raise CommandError(f"{error.message} Run 'project create', or 'serve' once.") from None
        lines = [f"import {meeting} of {meeting.owner}" for meeting in report.imported]
        lines += [f"delete {each}" for each in report.replaced]
        lines += [f"skip {each}" for each in report.skipped]
        lines.append(f"{len(report.imported)} imported; {report.done_before} were imported before.")
        if locked := sum(bool(meeting.password_hash) for meeting in report.imported):
            lines.append(
                f"{locked} have a password. Roomkey enforces it, and the videocall.rs client "
                "cannot send one: see --without-passwords."
            )
        if flags["dry_run"]:
            lines.append("Dry run: nothing was saved.")
        self.stdout.write("\n".join(lines))


def _read_own() -> list[Row]:
    if "meetings" not in connection.introspection.table_names():
        raise CommandError("Roomkey's database has no videocall.rs meetings. Give their URL.")
    with connection.cursor() as cursor:
        return videocall_import.read_meetings(cursor)


def _read_from(url: str) -> list[Row]:
    import psycopg

    try:
        source = psycopg.connect(url, connect_timeout=15)
    except psycopg.ProgrammingError:
        # libpq's message would repeat the URL, with its password.
        raise CommandError(
            "The URL cannot be read. Write postgres://user:password@host/name."
        ) from None
    except psycopg.Error as error:
        raise _unreadable(error) from None
    try:
        with source, source.cursor() as cursor:
            return videocall_import.read_meetings(cursor)
    except psycopg.Error as error:
        raise _unreadable(error) from None


def _unreadable(error: Exception) -> CommandError:
    return CommandError(f"The videocall.rs database cannot be read: {str(error).splitlines()[0]}")
