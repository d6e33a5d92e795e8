"""What a token claims to be, before anything in it is trusted."""

import base64
from functools import lru_cache
from typing import Annotated, Any

import msgspec

from keys.errors import ApiError
from keys.wire import parse, read_json
from tokens import stamps
from tokens.access import Stamp
from tokens.formats import FORMATS, Format, LiveKit
from tokens.formats.base import Claims
from tokens.signing import ALGORITHM
from tokens.verification.denial import Cause, DeniedError, malformed

_BY_MARKER = {format.marker: format for format in FORMATS.values()}
_Seconds = Annotated[float, msgspec.Meta(ge=0, le=1e11)]


class Registered(msgspec.Struct, frozen=True):
    exp: _Seconds
    iat: _Seconds | None = None
    nbf: _Seconds | None = None
    jti: Annotated[str, msgspec.Meta(max_length=256)] | None = None
    # A token with an audience was made for some other purpose.
    aud: None = None
    stamp: Stamp | None = msgspec.field(default=None, name=stamps.CLAIM)


class Unverified(msgspec.Struct, frozen=True):
    claims: Claims
    format: Format
    registered: Registered
    signer_id: object
    stamp: Stamp | None
    token_id: str | None
    # Set when LiveKit re-issued the token, and the stamp comes from this attribute.
    attribute: str | None

    @property
    def key_id(self) -> object:
        return self.stamp.key if self.stamp else self.signer_id


def decode(token: str) -> tuple[dict[str, Any], Claims]:
    """The header and the claims."""
    parts = token.split(".")
    if len(parts) != 3:
        raise malformed("A JWT has three parts; this one may have been cut short.")
    try:
        header, claims = _header(parts[0]), _segment(parts[1])
    except (ValueError, ApiError):
        header = claims = None
    if not (isinstance(header, dict) and isinstance(claims, dict)):
        raise malformed("Its header or its claims are not a JSON object.")
    return header, claims


def _segment(text: str) -> Any:
    return read_json(base64.urlsafe_b64decode(text + "=="))


# Nearly all tokens share a handful of short headers.
_short_segment = lru_cache(maxsize=64)(_segment)


def _header(text: str) -> Any:
    return _short_segment(text) if len(text) <= 256 else _segment(text)


def peek(token: str) -> Unverified:
    header, claims = decode(token)
    if header.get("alg") != ALGORITHM:
        raise DeniedError(Cause.TOKEN, f"The token is not signed with {ALGORITHM}.")
    if "crit" in header or "b64" in header:
        raise malformed("Its header asks for a JWS extension.")
    markers = _BY_MARKER.keys() & claims.keys()
    if len(markers) != 1:
        raise malformed("Its claims are not those of exactly one known format.")
    format = _BY_MARKER[markers.pop()]
    try:
        registered = parse(claims, Registered)
    except ApiError as error:
        raise malformed(error.message) from None
    stamp, token_id, attribute = registered.stamp, registered.jti, None
    if stamp is None and isinstance(format, LiveKit) and isinstance(claims.get("attributes"), dict):
        stated = claims["attributes"].get(stamps.ATTRIBUTE)
        if found := stamps.from_attribute(stated):
            (stamp, token_id), attribute = found, stated
    if stamp and stamp.format != format.name:
        raise malformed("It was minted in another format.")
    signer_id = format.signer_id(header, claims)
    return Unverified(claims, format, registered, signer_id, stamp, token_id, attribute)
