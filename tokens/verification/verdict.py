"""Whether a genuine token, or a publishable key, may do what is asked."""

import uuid
from collections.abc import Collection
from typing import Literal, get_args

from msgspec import Struct

from keys import lookup, patterns, usage
from keys.grants import Source
from keys.state import Issuer, KeyState, ProjectState
from keys.text import quoted
from tokens import scope, voiding
from tokens.access import Access, now_us
from tokens.formats import FORMATS, Metered
from tokens.minting import turn_servers
from tokens.verification.authenticity import Genuine, usable
from tokens.verification.denial import Cause, DeniedError
from tokens.verification.narrowing import within_key

Action = Literal[
    "join",
    "publish",
    "subscribe",
    "publishData",
    "subscribeData",
    "record",
    "hls",
    "livestream",
    "transcribe",
    "whiteboard",
    "moderate",
    "presence",
    "send",
]
ACTIONS: tuple[Action, ...] = get_args(Action)


class Question(Struct, frozen=True):
    action: Action = "join"
    room: str | None = None
    participant: str | None = None
    channel: str | None = None
    source: Source | None = None
    format: str | None = None


def judge(token: Genuine, question: Question) -> Access:
    """The token's access as its key allows it. Raises DeniedError."""
    if question.format not in (None, token.format.name):
        raise DeniedError(Cause.TOKEN, f"The token is in the {token.format.name} format.")
    check_not_revoked(token, question)
    access = within_key(token)
    _check_place(token.access, access, token.issuer.key, question)
    if access.participant and question.participant not in (None, access.participant):
        raise DeniedError(Cause.PARTICIPANT, "The token is for another participant.")
    _check_action(access, question)
    return access


def check_not_revoked(token: Genuine, question: Question) -> None:
    holder = voiding.holder_of(
        token.access,
        token.format,
        role=token.role,
        issued_at=token.issued_at,
        token_id=token.token_id,
        places=(question.room, question.channel),
        person=question.participant,
    )
    if voiding.voided_until(token.issuer.project.pk, holder) is not None:
        raise DeniedError(Cause.TOKEN, "The token is revoked.")


def as_token(
    bearer: str, origin: str | None, address: str | None, project: ProjectState, now: float
) -> Genuine:
    """A publishable key that a client presents directly, as the Metered token it stands for."""
    found = lookup.by_bearer(bearer)
    ours = found and found.project.pk == project.pk and found.key.publishable
    issuer = usable(found if ours else None, now)
    if problem := issuer.key.address_problem(address) or issuer.key.origin_problem(origin):
        usage.count_refusal(issuer, "origin_not_allowed", problem, address)
        raise DeniedError(Cause.KEY, problem)
    return _key_token(issuer, now)


def _key_token(issuer: Issuer, now: float) -> Genuine:
    format, participant = FORMATS[Metered.name], str(uuid.uuid4())
    expires_at = int(now) + format.default_lifetime
    ice = turn_servers(issuer, participant, expires_at)
    access = Access(
        participant=participant,
        channels=issuer.key.patterns.patterns,
        permissions=issuer.key.permissions,
        metadata={"iceServers": ice} if ice else None,
    )
    return Genuine(format, issuer, access, None, None, None, now_us(), expires_at, reissued=False)


def _check_place(stated: Access, narrowed: Access, key: KeyState, question: Question) -> None:
    if stated.grant is None:
        # A token's room may only fill a template, and then is no channel itself.
        judged_on = _channel_of(question)
        joins_own_room = question.room == stated.room and question.room != judged_on
        places = [question.channel, None if joins_own_room else question.room]
        bounded = bool(narrowed.channels)
    else:
        places = [stated.room, question.room, question.channel]
        bounded = key.patterns.covers(patterns.EVERYTHING)
    named = {place for place in places if place is not None}
    if not named and not bounded:
        raise DeniedError(Cause.ROOM, "The token reaches outside its key's patterns.")
    for place in sorted(named):
        if not stated.reaches(place):
            raise DeniedError(Cause.ROOM, f"The token is not for {quoted(place)}.")
        if not _key_may_enter(key, place):
            raise DeniedError(Cause.ROOM, f"The token's key may not enter {quoted(place)}.")


def _channel_of(question: Question) -> str | None:
    """The channel on which the action is judged, for the actions that have one."""
    if question.action not in ("publish", "subscribe", "presence"):
        return None
    if (channel := question.channel or question.room) is None:
        raise DeniedError(Cause.ROOM, f"Name the channel on which to judge {question.action}.")
    return channel


def _key_may_enter(key: KeyState, place: str) -> bool:
    try:
        patterns.check_name(place)
    except ValueError:
        return False
    if patterns.is_reserved(place) or scope.is_closed_meeting(place, key):
        return False
    return key.patterns.matches(place)


def _check_action(access: Access, question: Question) -> None:
    if access.observer:
        raise DeniedError(Cause.PERMISSION, "An observer token does not admit to the room.")
    held: Collection[str] = access.grant.rights if access.grant else access.permissions
    action = question.action
    needed: list[str] = []
    if action != "join":
        needed.append(f"can{action[0].upper()}{action[1:]}" if access.grant else action)
    if access.grant and question.source:
        needed.append(question.source)
    for right in needed:
        if right not in held:
            raise DeniedError(Cause.PERMISSION, f"The token does not grant {right}.")
