"""The project that most tests start with."""

from django.db import transaction

from keys.models import AuditEvent, Project, Role
from tests.support.api import command

_rows = {}


def create_demo_project():
    """By the command once. Later tests get a copy of its rows, in a tenth of the time."""
    if not _rows:
        with transaction.atomic():
            command("project", "create", "demo")
            for model in (Project, Role, AuditEvent):
                _rows[model] = list(model.objects.order_by("pk").values())
            transaction.set_rollback(True)
    project = Project.objects.create(slug="demo", name=_rows[Project][0]["name"])
    own = {"id": None, "project_id": project.pk}
    roles = Role.objects.bulk_create(Role(**row | own) for row in _rows[Role])
    ids = {str(each): each.pk for each in (project, *roles)}
    AuditEvent.objects.bulk_create(
        AuditEvent(**row | own | {"object_id": ids[row["object_label"]]})
        for row in _rows[AuditEvent]
    )
    return Project.objects.get(pk=project.pk)
