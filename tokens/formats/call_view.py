"""A vendor's call, as a part of a page."""

from collections.abc import Mapping
from dataclasses import dataclass

from django.http import HttpResponseBase


@dataclass(frozen=True)
class CallView:
    """A page includes `template` with this as `call`, and may set two more variables.

    `joins_at_once` connects without a click, and `guests` is a regex for the identities to mark.
    """

    template: str
    details: Mapping[str, str]
    # What it loads and connects to, by directive of the Content-Security-Policy.
    sources: Mapping[str, str]

    def allow_on(self, response: HttpResponseBase) -> None:
        vars(response)["content_sources"] = self.sources


def sources_needed_by(response: HttpResponseBase) -> Mapping[str, str]:
    """For the middleware that writes the policy."""
    return getattr(response, "content_sources", {})
