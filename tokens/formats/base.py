from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from keys.errors import invalid
from keys.grants import SOURCES, Grant
from keys.text import CONTROL_CHARACTERS
from tokens.access import Access

Claims = dict[str, Any]

MEDIA_FIELDS = frozenset({"grant", "is_viewer"})
# What a format grants when it has no way to limit publishing, subscribing or data.
UNLIMITED_MEDIA = frozenset(
    {"canPublish", "canSubscribe", "canPublishData", "canSubscribeData", *SOURCES}
)
SERVICES = ("canRecord", "canHls", "canLivestream", "canTranscribe", "canWhiteboard")


class Format(ABC):
    """Both directions of one vendor's token, with no I/O."""

    name: ClassVar[str]
    label: ClassVar[str]
    # The claim that tells this format's tokens from the others'.
    marker: ClassVar[str]
    # The optional request fields that it can carry.
    carries: ClassVar[frozenset[str]] = MEDIA_FIELDS
    default_lifetime: ClassVar[int] = 3600
    max_lifetime: ClassVar[int | None] = None
    uses_channels: ClassVar[bool] = False
    needs_room: ClassVar[bool] = False
    generates_participant: ClassVar[bool] = False
    # Whether tokens name the key that signed them, so a provider needs a key id.
    names_signer: ClassVar[bool] = True
    holds_ask: ClassVar[bool] = False
    # Rights that every token of this format has, and rights that none has.
    always_grants: ClassVar[frozenset[str]] = frozenset()
    leaves_out: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def claims(self, access: Access, signer_id: str) -> Claims:
        """The vendor's claims. Raises ApiError for a value that the vendor would refuse."""

    @abstractmethod
    def read(self, claims: Claims) -> Access:
        """The access that the vendor would give. Raises ApiError for claims that are unclear."""

    def header(self, signer_id: str) -> dict[str, str] | None:
        return None

    def signer_id(self, header: Mapping[str, Any], claims: Claims) -> object:
        return claims.get("iss")

    def lost_restrictions(self, access: Access) -> list[str]:
        """The limits of `access` that a token of this format would not enforce."""
        lost = []
        if access.grant and (missing := self.always_grants - access.grant.rights):
            lost = sorted(missing.difference(SOURCES))
            if "canPublish" not in missing and missing.intersection(SOURCES):
                lost.append("canPublishSources")
        if access.join_policy.asks and not self.holds_ask:
            lost.append("joinPolicy (ask)")
        return lost

    def unsupported(self, access: Access) -> list[str]:
        """What `access` grants that a token of this format leaves out."""
        if access.grant is None:
            return []
        granted = access.grant.rights | {"isViewer"} if access.is_viewer else access.grant.rights
        return [flag for flag in self.leaves_out if flag in granted]


def unlimited_grant(*, moderator: bool) -> Grant:
    return Grant(
        can_publish=True, can_subscribe=True, can_publish_data=True, can_moderate=moderator
    )


def without_empty(claims: Claims) -> Claims:
    return {name: value for name, value in claims.items() if value is not None}


def check_plain(value: str | None, field: str) -> str | None:
    """An identity or a room, whether in a request or in a token."""
    if value is not None and (not value or CONTROL_CHARACTERS.search(value)):
        raise invalid(f"{field} must not be empty or hold control characters.", field)
    return value
