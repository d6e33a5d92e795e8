"""Where a media server would read a request differently from the gate.

LiveKit (1.13) takes its token from the Authorization header, or else from `access_token` in the
query or a form body. It appends `#` and the parameter `publish` to the identity, and it matches
claim names in any case. videocall.rs takes its token from `token` in the query, but can also
take identity and room from the path /lobby/{user}/{room}. It sends observers all media.
"""

import re

from keys.text import quoted
from tokens.connection import Connection, Members
from tokens.formats import LiveKit, Videocall
from tokens.verification.authenticity import Genuine
from tokens.verification.denial import Cause, DeniedError, malformed

_LIVEKIT_CLAIMS = {
    name.casefold(): name
    for name in (
        *("iss", "sub", "exp", "nbf", "name", "kind", "metadata", "attributes", "video"),
        *("sip", "agent", "inference", "observability", "roomConfig", "roomPreset"),
    )
}
_OPEN_LOBBY = re.compile(r"/lobby/+[^/]+/+[^/]")


def check_read_alike(connection: Connection, token: Genuine) -> None:
    # For a token of any format, since LiveKit would find its own claims in it.
    _check_spelling(connection.claims)
    if isinstance(token.format, LiveKit):
        _check_livekit(connection, token)
    if isinstance(token.format, Videocall):
        _check_videocall(connection, token)


def _check_spelling(claims: Members) -> None:
    for name, _ in claims:
        if _LIVEKIT_CLAIMS.get(name.casefold(), name) != name:
            raise malformed(f"Its claim {quoted(name)} is in the wrong case.")
    for members in (claims, dict(claims).get("video")):
        if isinstance(members, Members) and len({n.casefold() for n, _ in members}) < len(members):
            raise malformed("It has a claim twice.")


def _check_livekit(connection: Connection, token: Genuine) -> None:
    claims = dict(connection.claims)
    asks_for_suffix = any(name == "publish" and value for name, value in connection.parameters)
    if asks_for_suffix or claims["sub"] != token.access.participant:
        message = "An extra connection (publish=) would take another identity. Mint it a token."
        raise DeniedError(Cause.PARTICIPANT, message)
    records = any(name.casefold() == "egress" and v for name, v in claims.get("roomConfig") or ())
    if records or str(claims.get("kind") or "standard").lower() != "standard":
        raise DeniedError(Cause.PERMISSION, "No role can give a token a kind or an egress.")


def _check_videocall(connection: Connection, token: Genuine) -> None:
    if any(map(_OPEN_LOBBY.search, connection.paths)):
        raise DeniedError(Cause.PARTICIPANT, "The path names a person. Connect to /lobby.")
    if token.access.observer and dict(connection.claims)["room"] == token.access.room:
        raise DeniedError(Cause.PERMISSION, "An observer in the room itself would get its media.")
