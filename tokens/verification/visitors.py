"""Identities for visitors who show a publishable key instead of a token.

A server asks about such a visitor again for each action, under the id that it was given. The id
is a version 7 UUID that holds its time and a signature, so nothing is stored and no visitor can
choose one.
"""

import hmac
import secrets
import uuid

from keys.state import KeyState

_SIGNATURE_BITS = 42


def new_id(key: KeyState, at: int) -> str:
    """`at` is in Unix microseconds."""
    # Rounded up, so that a revocation from earlier in this millisecond does not cover the id.
    milliseconds = at // 1000 + 1
    version, variant = 0b0111, 0b10
    head = (milliseconds << 4 | version) << 12 | secrets.randbits(12)
    return _signed(key, (head << 2 | variant) << 20 | secrets.randbits(20))


def time_of(visitor: str, key: KeyState) -> int | None:
    """When this key gave out the id, in Unix microseconds; None when it did not."""
    try:
        number = uuid.UUID(visitor).int
    except ValueError:
        return None
    genuine = _signed(key, number >> _SIGNATURE_BITS)
    return (
        (number >> 80) * 1000 if hmac.compare_digest(genuine.encode(), visitor.encode()) else None
    )


def _signed(key: KeyState, head: int) -> str:
    mac = hmac.digest(key.secret.encode(), f"visitor\0{head}".encode(), "sha256")
    signature = int.from_bytes(mac) % (1 << _SIGNATURE_BITS)
    return str(uuid.UUID(int=head << _SIGNATURE_BITS | signature))
