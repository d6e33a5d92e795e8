from typing import Any

from keys.management.base import COMMAND_LINE, RoomkeyCommand
from keys.models import Project
from keys.services.projects import create_project


class Command(RoomkeyCommand):
    help = "Create and list projects."

    def add_actions(self, actions: Any) -> None:
        create = actions.add_parser("create", help="Create a project with the starter roles.")
        create.add_argument("slug")
        create.add_argument("--name", default="")
        actions.add_parser("list", help="List the projects.")

    def handle_create(self, slug: str, name: str, **_: Any) -> None:
        project = create_project(Project(slug=slug, name=name), COMMAND_LINE)
        roles = ", ".join(role.name for role in project.roles.all())
        self.stdout.write(f"Created the project {project} with the roles {roles}.")

    def handle_list(self, **_: Any) -> None:
        for project in Project.objects.all():
            self.stdout.write(f"{project.slug}\t{project.name}")
