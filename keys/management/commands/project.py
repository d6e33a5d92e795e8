from argparse import BooleanOptionalAction
from typing import Any

from keys.management.base import COMMAND_LINE, RoomkeyCommand, find_project
from keys.models import Project
from keys.services.projects import create_project, save_project


class Command(RoomkeyCommand):
    help = "Create, change and list projects."

    def add_actions(self, actions: Any) -> None:
        create = actions.add_parser("create", help="Create a project with the starter roles.")
        create.add_argument("slug")
        create.add_argument("--name", default="")
        change = actions.add_parser("set", help="Change a project.")
        change.add_argument("slug")
        change.add_argument(
            "--token-log",
            action=BooleanOptionalAction,
            required=True,
            help="turning it off also deletes what has been logged",
        )
        actions.add_parser("list", help="List the projects.")

    def handle_create(self, slug: str, name: str, **_: Any) -> None:
        project = create_project(Project(slug=slug, name=name), COMMAND_LINE)
        roles = ", ".join(role.name for role in project.roles.all())
        self.stdout.write(f"Created the project {project} with the roles {roles}.")

    def handle_set(self, slug: str, token_log: bool, **_: Any) -> None:
        project = find_project(slug)
        project.keeps_token_log = token_log
        save_project(project, COMMAND_LINE)
        self.stdout.write(f"The token log of {project} is {'on' if token_log else 'off'}.")

    def handle_list(self, **_: Any) -> None:
        for project in Project.objects.all():
            self.stdout.write(f"{project.slug}\t{project.name}")
