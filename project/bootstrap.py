"""What the first start creates, so that a newcomer has something to try."""

from django.contrib.auth.models import User
from django.db import transaction
from django.views.decorators.debug import sensitive_variables

from keys import audit, credentials
from keys.audit import Actor
from keys.models import ApiKey, Project
from keys.services import api_keys
from keys.services.projects import create_project
from keys.snippets import SAMPLE_BODY, curl

_FIRST_START = Actor("first start")


@transaction.atomic
@sensitive_variables()
def bootstrap(base_url: str) -> str | None:
    """Create what is missing on the first start, and return the text that shows it once."""
    if User.objects.exists():
        return None
    password = credentials.random_text(20)
    admin = User.objects.create_superuser("admin", password=password)
    audit.record(_FIRST_START, "created", admin, after=audit.snapshot(admin))
    lines = [
        "First start. These are shown only once:",
        "",
        f"  Admin:            {base_url}/admin/",
        f"  Meetings:         {base_url}/",
        "  Username:         admin",
        f"  Password:         {password}",
    ]
    if not Project.objects.exists():
        project = create_project(Project(slug="demo", name="Demo"), _FIRST_START, owner=admin)
        secret = _create_key(project, ApiKey.Kind.SECRET, [])
        publishable = _create_key(
            project, ApiKey.Kind.PUBLISHABLE, ["http://localhost:*", "http://127.0.0.1:*"]
        )
        lines += [
            f"  Project:          {project}",
            f"  Secret key:       {secret}",
            f"  Publishable key:  {publishable}",
            "",
            "Mint a token:",
            "",
            "  " + curl(f"{base_url}/v1/tokens", secret, SAMPLE_BODY, line_break=" "),
        ]
    return "\n".join(["", *lines, ""])


def _create_key(project: Project, kind: str, origins: list[str]) -> str:
    key = ApiKey(
        project=project,
        kind=kind,
        name=f"Demo {kind} key",
        allowed_origins=origins,
        **api_keys.defaults(project, kind),
    )
    return api_keys.create_key(key, [], _FIRST_START)
