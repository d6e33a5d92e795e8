"""What the first start creates, so that a newcomer has something to try."""

from collections.abc import Callable

from django.conf import settings
from django.contrib.auth.models import User
from django.contrib.auth.password_validation import validate_password
from django.core.exceptions import ValidationError
from django.db import transaction
from django.views.decorators.debug import sensitive_variables

from keys import audit, credentials
from keys.audit import Actor
from keys.models import ApiKey, Project
from keys.services import api_keys
from keys.services.projects import create_project
from keys.snippets import SAMPLE_BODY, curl

_FIRST_START = Actor("first start")
_SETTING_OF = {"username": "ROOMKEY_ADMIN_USERNAME", "email": "ROOMKEY_ADMIN_EMAIL"}


@transaction.atomic
@sensitive_variables()
def bootstrap(base_url: str, show: Callable[[str], object] | None = None) -> str | None:
    """Create what is missing on the first start, and return the text that shows it once.

    With `show`, the secrets go there before the commit, so none exists that nobody has seen. What
    is returned is then only the example request, for when the server is up.
    """
    lines, example = [], []
    # With the password from a setting nobody is watching, and keys would end up in a log.
    is_attended = not settings.ADMIN_PASSWORD
    if not User.objects.exists():
        password = settings.ADMIN_PASSWORD or credentials.random_text(20)
        lines += [
            f"  Username:         {_create_admin(password)}",
            f"  Password:         {password if is_attended else '(as in ROOMKEY_ADMIN_PASSWORD)'}",
        ]
    if not Project.objects.exists():
        owner = User.objects.filter(is_superuser=True).order_by("pk").first()
        project = create_project(Project(slug="demo", name="Demo"), _FIRST_START, owner)
        lines.append(f"  Project:          {project}")
        if is_attended:
            secret = _create_key(project, ApiKey.Kind.SECRET, [])
            local = ["http://localhost:*", "http://127.0.0.1:*"]
            lines += [
                f"  Secret key:       {secret}",
                f"  Publishable key:  {_create_key(project, ApiKey.Kind.PUBLISHABLE, local)}",
            ]
            request = curl(f"{base_url}/v1/tokens", secret, SAMPLE_BODY, line_break=" ")
            example = ["Mint a token:", "", f"  {request}", ""]
    if not lines:
        return None
    heading = "First start. These are shown only once:" if is_attended else "First start:"
    links = [f"  Admin:            {base_url}/admin/", f"  Meetings:         {base_url}/"]
    created = ["", heading, "", *links, *lines, ""]
    if show is None:
        return "\n".join(created + example)
    show("\n".join(created))
    return "\n".join(example)


@sensitive_variables()
def _create_admin(password: str) -> User:
    admin = User(username=settings.ADMIN_USERNAME, email=settings.ADMIN_EMAIL)
    admin.is_staff = admin.is_superuser = True
    admin.set_password(password)
    try:
        admin.full_clean()
    except ValidationError as error:
        named = {_SETTING_OF[field]: texts for field, texts in error.message_dict.items()}
        raise ValidationError(named) from None
    try:
        validate_password(password, admin)
    except ValidationError as error:
        raise ValidationError({"ROOMKEY_ADMIN_PASSWORD": error.messages}) from None
    admin.save()
    audit.record(_FIRST_START, "created", admin, after=audit.snapshot(admin))
    return admin


def _create_key(project: Project, kind: str, origins: list[str]) -> str:
    key = ApiKey(
        project=project,
        kind=kind,
        name=f"Demo {kind} key",
        allowed_origins=origins,
        **api_keys.defaults(project, kind),
    )
    return api_keys.create_key(key, [], _FIRST_START)
