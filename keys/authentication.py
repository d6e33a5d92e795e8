"""DRF authentication, permission and throttle classes for API keys."""

import time
from typing import TYPE_CHECKING

from django.views.decorators.debug import sensitive_variables
from rest_framework.authentication import BaseAuthentication
from rest_framework.permissions import BasePermission
from rest_framework.request import Request
from rest_framework.throttling import BaseThrottle

from keys import lookup, ratelimit
from keys.errors import ApiError
from keys.network import client_address, subscriber
from keys.state import Issuer

if TYPE_CHECKING:
    from rest_framework.views import APIView


class UnauthorizedError(ApiError):
    """The caller learns nothing about why. Staff do, on the key's page."""

    def __init__(self, issuer: Issuer | None = None, cause: str = "") -> None:
        super().__init__(
            "unauthorized",
            "The API key is missing, unknown, expired or revoked. "
            "Send a live one as 'Authorization: Bearer KEY'.",
        )
        self.issuer, self.cause = issuer, cause


def bearer_value(header: str) -> str | None:
    scheme, _, value = header.strip().replace("\t", " ").partition(" ")
    return value.strip() if scheme.lower() == "bearer" else None


def issuer_of(request: Request) -> Issuer:
    if not isinstance(issuer := request.auth, Issuer):
        raise UnauthorizedError
    return issuer


class KeyAuthentication(BaseAuthentication):
    @sensitive_variables()
    def authenticate(self, request: Request) -> tuple[None, Issuer]:
        bearer = bearer_value(request._request.META.get("HTTP_AUTHORIZATION", ""))
        if not bearer or not (issuer := lookup.by_bearer(bearer)):
            raise UnauthorizedError
        if cause := issuer.key.unusable_because(time.time()):
            raise UnauthorizedError(issuer, cause)
        return None, issuer


class FromAllowedPlace(BasePermission):
    """The key's IP allow-list and, for a publishable key, its origins."""

    def has_permission(self, request: Request, view: "APIView") -> bool:
        key = issuer_of(request).key
        if key.networks and (problem := key.address_problem(client_address(request))):
            raise ApiError("origin_not_allowed", problem)
        if key.publishable and (problem := key.origin_problem(request.META.get("HTTP_ORIGIN"))):
            raise ApiError("origin_not_allowed", problem)
        return True


class SecretKeyOnly(FromAllowedPlace):
    def has_permission(self, request: Request, view: "APIView") -> bool:
        if issuer_of(request).key.publishable:
            raise ApiError("action_not_permitted", "This route needs a secret key (sk_live_…).")
        return super().has_permission(request, view)


class KeyRateThrottle(BaseThrottle):
    def allow_request(self, request: Request, view: "APIView") -> bool:
        key = issuer_of(request).key
        if key.rate_limit is None:
            return True
        bucket = key.key_id
        if key.publishable:
            bucket += "/" + subscriber(client_address(request))
        if wait := ratelimit.seconds_to_wait(key.rate_limit, bucket):
            raise ApiError(
                "rate_limited",
                f"This key allows {key.rate_limit} requests a minute. Wait for Retry-After.",
                retry_after=wait,
            )
        return True
