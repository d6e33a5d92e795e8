"""The key under which Roomkey itself mints for meetings. It has no row and no Bearer value."""

from django.conf import settings
from django.utils.crypto import salted_hmac

from keys import lookup
from keys.state import Issuer, KeyState, ProjectState

SERVICE_KEY_ID = "meetings"
MAX_EMAIL_LENGTH = 255


def meeting_secret(purpose: str) -> str:
    """JWT_SECRET, or else a secret for this purpose alone that every host derives alike."""
    derived = salted_hmac("roomkey.meetings", purpose, algorithm="sha256").hexdigest()
    return settings.JWT_SECRET or derived


def service_issuer() -> Issuer | None:
    if (project := lookup.project_by_slug(settings.MEETINGS_PROJECT)) is None:
        return None
    key = KeyState.unlimited(
        SERVICE_KEY_ID,
        longest_participant=MAX_EMAIL_LENGTH,
        signs_for_itself=bool(settings.JWT_SECRET),
        open_secret=lambda: meeting_secret("room"),
    )
    return Issuer(key, project)


def issuer_by_id(key_id: object) -> Issuer | None:
    """Any key that a token can name."""
    if key_id == SERVICE_KEY_ID:
        return service_issuer()
    return lookup.by_id(key_id) if isinstance(key_id, str) else None


def issuer_in(key_id: object, project: ProjectState) -> Issuer | None:
    """The same, but only a key of this project."""
    if isinstance(key_id, str) and key_id != SERVICE_KEY_ID:
        return lookup.in_project(key_id, project)
    issuer = issuer_by_id(key_id)
    return issuer if issuer and issuer.project.pk == project.pk else None
