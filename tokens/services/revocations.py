"""Taking access back."""

from datetime import timedelta
from typing import Any

from django.db import transaction
from django.utils import timezone

from keys import audit, patterns
from keys.audit import Actor
from keys.background import Job
from keys.errors import ApiError, invalid
from keys.models import Project
from keys.models.project import MAX_LIFETIME
from keys.state import Issuer
from keys.text import lower_case, redact
from tokens import stamps
from tokens.access import MICROSECONDS, now_us
from tokens.formats.base import check_plain
from tokens.formats.livekit import LiveKit, video_grant
from tokens.livekit import outbox
from tokens.livekit.presence import as_permission
from tokens.livekit.profiles import with_profile
from tokens.minting import Minted, choose_format, mint
from tokens.models import LiveAction, Revocation
from tokens.models.revocation import MAX_TARGET_LENGTH
from tokens.request import MintRequest
from tokens.verification.authenticity import LEEWAY

MAX_BLOCK = 10 * 365 * 24 * 3600
# No token outlives MAX_LIFETIME. The extra day covers the refresh grace and uneven clocks.
KEPT_FOR = timedelta(seconds=MAX_LIFETIME, days=1)
_TARGETS = {"token_id": "tokenId", "participant_id": "participantId", "room_id": "roomId"}


def reach_of(issuer: Issuer) -> dict[str, Any]:
    """The fields that keep a key's revocation inside its own patterns and roles."""
    key, roles = issuer.key, issuer.project.roles.values()
    everywhere = key.patterns.covers(patterns.EVERYTHING)
    return {
        "project_id": issuer.project.pk,
        "only_patterns": None if everywhere else list(key.patterns.patterns),
        "spared_roles": [role.name for role in roles if not key.allows(role)],
    }


def check_target(revocation: Revocation, block_for: int | None) -> None:
    """For a revocation that a caller or a staff member typed."""
    for attribute, field in _TARGETS.items():
        value = check_plain(getattr(revocation, attribute) or None, field) or ""
        if redact(value) != value:
            raise invalid(
                f"{field} takes an id, not a token or a key. A token's id is its jti.", field
            )
        if len(value) > MAX_TARGET_LENGTH:
            raise invalid(f"{field} holds at most {MAX_TARGET_LENGTH} characters.", field)
    if bool(revocation.token_id) == bool(revocation.participant_id or revocation.room_id):
        raise invalid(
            "Name a token (tokenId) alone, or a person (participantId), a room (roomId), "
            "or a person in a room."
        )
    if block_for is not None and not revocation.participant_id:
        raise invalid("Only a person (participantId) can be blocked.", "blockForSec")
    if block_for is not None and not 1 <= block_for <= MAX_BLOCK:
        raise invalid(f"blockForSec must be a whole number from 1 to {MAX_BLOCK}.", "blockForSec")


@transaction.atomic
def revoke(revocation: Revocation, actor: Actor, block_for: int | None = None) -> Revocation:
    """Store an unsaved revocation, which voids the matching tokens issued until now."""
    _take_turn(revocation.project_id)
    if block_for:
        Project.touch(revocation.project_id)
    revocation.is_block = bool(block_for)
    # An id names one token, which a fast clock may have dated ahead.
    ahead = LEEWAY if revocation.token_id else block_for or 0
    revocation.void_until = now_us() + ahead * MICROSECONDS
    _store(revocation, actor, "blocked" if block_for else "revoked")
    if revocation.only_format in ("", LiveKit.name):
        _tell_livekit(revocation, LiveAction.Kind.REMOVE)
    return revocation


def change_role(request: MintRequest, issuer: Issuer, actor: Actor) -> Minted:
    """Mint in the new role, and void the person's earlier tokens for that room."""
    if choose_format(request, issuer).name != LiveKit.name:
        return _change_role(request, issuer, actor)
    fuller = with_profile(request, issuer)
    try:
        return _change_role(fuller, issuer, actor)
    except ApiError:
        if fuller == request:
            raise
        # A profile that no token can hold must not stand in the way of a demotion.
        return _change_role(request, issuer, actor)


@transaction.atomic
def _change_role(request: MintRequest, issuer: Issuer, actor: Actor) -> Minted:
    _take_turn(issuer.project.pk)
    at = now_us()
    minted = mint(request, issuer, at)
    earlier = Revocation(
        room_id=minted.access.room or "",
        participant_id=minted.access.participant or "",
        void_until=at - 1,
        reason=f"Role changed to {request.role}",
        **reach_of(issuer),
    )
    _store(earlier, actor, "changed role")
    try:
        # Under the same id, so that revoking the token in the reply reaches the call too.
        for_livekit = MintRequest(
            LiveKit.name, request.role, minted.access.room, minted.access.participant
        )
        live = mint(for_livekit, issuer, at, minted.reply.token_id)
    except ApiError:
        # LiveKit cannot hold the new role, and the old one must not go on.
        _tell_livekit(earlier, LiveAction.Kind.REMOVE)
    else:
        permission = as_permission(video_grant(live.access))
        update = {"permission": permission, "attributes": {stamps.ATTRIBUTE: live.attribute}}
        _tell_livekit(earlier, LiveAction.Kind.UPDATE, update=update)
    return minted


@transaction.atomic
def lift_block(revocation: Revocation, actor: Actor) -> bool:
    """End a block now. The tokens that it voided stay void."""
    Project.touch(revocation.project_id)
    revocation = audit.locked(revocation)
    if not (until := revocation.blocked_until):
        return False
    revocation.void_until = now_us()
    revocation.save()
    audit.record(actor, "unblocked", revocation, before={"blocked_until": until})
    return True


def prune_revocations() -> None:
    cutoff = now_us() - int(KEPT_FOR.total_seconds()) * MICROSECONDS
    undelivered = outbox.pending().exclude(revocation=None).values("revocation")
    spent = Revocation.objects.filter(void_until__lt=cutoff).exclude(pk__in=undelivered).order_by()
    # In slices, so that SQLite's one write lock is never held for long.
    while batch := list(spent.values_list("pk", flat=True)[:500]):
        Revocation.objects.filter(pk__in=batch).delete()
    LiveAction.objects.filter(delivered_at__lt=timezone.now() - KEPT_FOR).delete()


def _take_turn(project_pk: int) -> None:
    """Call this before reading the clock, so that revocations commit in order of their times."""
    audit.locked(Project(pk=project_pk))


def _store(revocation: Revocation, actor: Actor, action: str) -> None:
    revocation.created_by, revocation.reason = actor.name, redact(revocation.reason)[:500]
    if (folded := lower_case(revocation.participant_id.strip())) != revocation.participant_id:
        revocation.folded_participant_id = folded[:MAX_TARGET_LENGTH]
    revocation.save()
    details = audit.snapshot(revocation) | {"blocked_until": revocation.blocked_until}
    del details["void_until"], details["is_block"], details["created_by"]
    del details["folded_participant_id"]
    audit.record(actor, action, revocation, after={k: v for k, v in details.items() if v})


def _tell_livekit(revocation: Revocation, kind: str, **fields: Any) -> None:
    target = {"room": revocation.room_id, "identity": revocation.participant_id}
    outbox.enqueue(revocation.project_id, kind, revocation=revocation, **target, **fields)


Job(prune_revocations, interval=3600)
