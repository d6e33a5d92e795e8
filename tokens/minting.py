"""The one path from a request to a signed token."""

import secrets
from datetime import UTC, datetime

import msgspec
from django.conf import settings

from keys.errors import ApiError, invalid
from keys.ice import IceServer, turn_server
from keys.state import Issuer
from keys.text import quoted, suggest
from tokens import lineage, policy, scope, signing, stamps, voiding
from tokens.access import MAX_TOKEN_BYTES, MICROSECONDS, Access, Stamp, now_us
from tokens.formats import FORMATS, Format, LiveKit, Metered, VideoSdk
from tokens.formats.metered import own_ice_servers, with_ice_servers
from tokens.policy import Decision
from tokens.request import MintRequest
from tokens.state import TokenSettings, token_settings


class MintReply(msgspec.Struct, rename="camel", frozen=True):
    """expiresAt is in Unix seconds. unsupported lists granted flags that the format leaves out."""

    token: str
    expires_at: int
    token_id: str
    format: str
    room_id: str | None
    participant_id: str | None
    url: str | None
    ice_servers: list[IceServer]
    unsupported: list[str]


class Minted(msgspec.Struct, frozen=True):
    reply: MintReply
    access: Access
    # The sealed stamp of a LiveKit token.
    attribute: str | None


def mint(request: MintRequest, issuer: Issuer, at: int, token_id: str | None = None) -> Minted:
    """Mint at `at`, in Unix microseconds.

    Take `at` before reading whatever the decision rests on. A revocation that lands in between
    then covers this token too.
    """
    format = choose_format(request, issuer)
    return issue(policy.decide(request, issuer, format), request, issuer, format, at, token_id)


def choose_format(request: MintRequest, issuer: Issuer) -> Format:
    name = request.format
    if name is None and (request.peer_id, request.sub) != (None, None):
        name = Metered.name
    elif name is None:
        name = token_settings(issuer.project).default_format or VideoSdk.name
    if name not in FORMATS:
        raise invalid(f"There is no format {quoted(name)}. {suggest(name, FORMATS)}", "format")
    return FORMATS[name]


def issue(
    decision: Decision,
    request: MintRequest,
    issuer: Issuer,
    format: Format,
    at: int,
    token_id: str | None = None,
) -> Minted:
    """Sign what the policy decided."""
    configured = token_settings(issuer.project)
    role = decision.role.name if decision.role else None
    access = lineage.confine(decision.access, role, issuer)
    provider = configured.provider(format.name)
    if not provider.accept_wider:
        check_expressible(access, format)
    if issuer.key.publishable:
        _check_waiting_room_holds(access, issuer, format, configured)
    check_not_blocked(access, role, issuer, format, at)

    issued_at, token_id = at // MICROSECONDS, token_id or secrets.token_hex(16)
    expires_at = issued_at + decision.lifetime
    own_ice = own_ice_servers(access.metadata) if format.uses_channels else None
    ice = (
        turn_servers(issuer, access.participant or token_id, expires_at)
        if own_ice is None
        else own_ice
    )
    if format.uses_channels and ice:
        access = with_ice_servers(access, ice, are_own=own_ice is not None)

    held = decision.role.permissions if decision.role and format.uses_channels else ()
    chosen = (
        ("permissions", len(held) > len(access.permissions) or None),
        ("channels", request.channels),
        ("joinPolicy", request.join_policy),
        ("agents", request.agents),
        ("iceServers", own_ice),
    )
    stamp = Stamp(
        key=issuer.key.key_id,
        format=format.name,
        at=at,
        role=role,
        room=access.room if format.uses_channels else None,
        chosen=tuple([name for name, value in chosen if value is not None]),
        lineage=issuer.lineage,
        role_pk=decision.role.pk if decision.role else None,
    )
    signer = configured.signer(issuer, format.name)
    claims = format.claims(access, signer.id)
    claims |= {"iat": issued_at, "nbf": issued_at, "exp": expires_at, "jti": token_id}
    claims[stamps.CLAIM] = stamp
    attribute = None
    if isinstance(format, LiveKit):
        attribute = stamps.to_attribute(
            stamp, token_id, claims["video"]["room"], claims["sub"], signer.secret
        )
        claims.setdefault("attributes", {})[stamps.ATTRIBUTE] = attribute
    reply = MintReply(
        token=_within_size(signing.sign(claims, signer.secret, format.header(signer.id))),
        expires_at=expires_at,
        token_id=token_id,
        format=format.name,
        room_id=access.room,
        participant_id=access.participant,
        url=provider.url,
        ice_servers=ice,
        unsupported=format.unsupported(access),
    )
    return Minted(reply, access, attribute)


def check_expressible(access: Access, format: Format) -> None:
    if lost := format.lost_restrictions(access):
        raise ApiError(
            "not_expressible",
            f"The {format.name} format cannot enforce: {', '.join(lost)}. Use another role or "
            "format, or tick 'accept wider tokens' on the provider.",
        )


def check_not_blocked(
    access: Access, role: str | None, issuer: Issuer, format: Format, at: int
) -> None:
    if not (access.participant and token_settings(issuer.project).maybe_blocked):
        return
    key_ids = (*issuer.lineage.keys, issuer.key.key_id)
    holder = voiding.holder_of(access, format, role=role, issued_at=at, key_ids=key_ids)
    # A plain revocation that landed during this request is no block.
    if (until := voiding.voided_until(issuer.project.pk, holder)) and until > now_us():
        ends = datetime.fromtimestamp(until / MICROSECONDS, UTC)
        raise ApiError(
            "participant_blocked", f"This person is blocked until {ends:%Y-%m-%d %H:%M:%S} UTC."
        )


def turn_servers(issuer: Issuer, holder: str, expires_at: int) -> list[IceServer]:
    project = issuer.project
    if not (project.turn_urls and issuer.key.inject_turn):
        return []
    return [turn_server(project.turn_urls, project.turn_secret, holder, expires_at)]


def _within_size(token: str) -> str:
    if len(token) > MAX_TOKEN_BYTES:
        raise invalid(
            f"The token would be {len(token)} bytes long, and the limit is {MAX_TOKEN_BYTES}. "
            "Send less metadata, or fewer attributes, agents or channels."
        )
    return token


def _check_waiting_room_holds(
    access: Access, issuer: Issuer, format: Format, configured: TokenSettings
) -> None:
    # The vendor that carries the meetings would let a wildcard token into them.
    carries_meetings = (
        issuer.project.slug == settings.MEETINGS_PROJECT
        and format.name == configured.default_format
    )
    if carries_meetings and scope.reaches_meetings(access):
        raise ApiError(
            "channel_not_authorized",
            "This token would open meetings too, which a publishable key cannot. Give a roomId.",
            "roomId",
        )
