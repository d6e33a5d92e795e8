import json
from typing import Any

from django.core.management.base import CommandError

from keys import lookup
from keys.management.base import RoomkeyCommand, find_project
from keys.plumbing.text import counted, with_zone
from tokens.log import reading, writing
from tokens.models import LoggedToken, TokenLogGap

_HEADINGS = ("minted", "token id", "person", "room", "role", "format", "key", "from", "expires")


class Command(RoomkeyCommand):
    help = "Search the log of the tokens that were minted."

    def add_actions(self, actions: Any) -> None:
        listing = actions.add_parser("list", help="List a project's tokens, the latest first.")
        listing.add_argument("--project", required=True, metavar="SLUG")
        listing.add_argument("--participant", metavar="ID")
        listing.add_argument("--room", metavar="ID")
        listing.add_argument("--key", metavar="ID", help="a key's id, or its value")
        listing.add_argument("--token-id", metavar="ID")
        listing.add_argument(
            "--limit", type=int, default=10_000, help="0 means all (default: %(default)s)"
        )
        listing.add_argument("--json", action="store_true", dest="as_json")

    def handle_list(self, project: str, limit: int, as_json: bool, **options: Any) -> None:
        if limit < 0:
            raise CommandError("--limit must be 0 or more.")
        found = find_project(project)
        # For a program that has just minted in this process.
        writing.flush_token_log()
        rows = _filtered(LoggedToken.objects.filter(project=found), **options)
        listed = list(rows[: limit + 1] if limit else rows)
        shown = listed[: limit or None]
        if as_json:
            self.stdout.write(json.dumps(list(map(_as_json, shown))))
        else:
            for cells in (_HEADINGS, *map(_as_cells, shown)):
                self.stdout.write("\t".join(cell or "-" for cell in cells))
        if len(listed) > len(shown):
            self.stderr.write(f"These are the latest {counted(limit, 'token')}. See --limit.")
        if not found.keeps_token_log:
            self.stderr.write(f"{found} keeps no token log. See 'project set --token-log'.")
        for gap in TokenLogGap.objects.filter(project=found):
            self.stderr.write(str(gap))


def _filtered(
    rows: reading.Rows, key: str | None, token_id: str | None, **ids: Any
) -> reading.Rows:
    for field, value in (("participant_id", ids["participant"]), ("room_id", ids["room"])):
        if value is not None:
            rows = rows.filter(reading.in_any_case(field, value), **{field: value})
    if key is not None:
        by_value = lookup.by_bearer(key)
        rows = rows.filter(key_id=by_value.key.key_id if by_value else key)
    return rows if token_id is None else rows.filter(token_id=token_id)


def _as_json(row: LoggedToken) -> dict[str, Any]:
    return {
        "tokenId": row.token_id,
        "participantId": row.participant_id or None,
        "roomId": row.room_id or None,
        "role": row.role or None,
        "format": row.format,
        "keyId": row.key_id,
        "address": row.address or None,
        "issuedAt": int(row.minted_at.timestamp()),
        "expiresAt": row.expires_at_s,
    }


def _as_cells(row: LoggedToken) -> tuple[str, ...]:
    who = (row.token_id, row.participant_id, row.room_id, row.role, row.format, row.key_id)
    return with_zone(row.minted_at), *who, row.address, with_zone(row.expires_at)
