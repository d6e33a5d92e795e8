from typing import Any

from django.contrib import admin
from django.http import HttpRequest

from keys.admin.access import ProjectFilter, ScopedAdmin
from keys.admin.role_forms import RoleForm
from keys.audit import Actor
from keys.models import Role
from keys.services import roles


@admin.register(Role)
class RoleAdmin(ScopedAdmin[Role]):
    form = RoleForm
    list_display = ("name", "project", "description")
    list_filter = (ProjectFilter,)
    list_select_related = ("project",)
    search_fields = ("name", "description")
    fieldsets = (
        (None, {"fields": ("project", "name", "description")}),
        ("Media", {"fields": ("can_publish", "sources", "can_subscribe")}),
        ("Data", {"fields": (("can_publish_data", "can_subscribe_data"),)}),
        (
            "Privileges",
            {
                "fields": (("can_moderate", "can_record", "can_hls", "can_livestream"),),
                "description": "Never given to a publishable key, or to a token without a room.",
            },
        ),
        ("Other services", {"fields": (("can_transcribe", "can_whiteboard"),)}),
        ("Joining", {"fields": ("is_viewer", "join_mode", "lobby_seconds", "lifetime")}),
        ("Metered", {"fields": ("permissions", "channel_templates")}),
        ("LiveKit", {"fields": ("agents",)}),
    )

    def get_deleted_objects(self, objs: Any, request: HttpRequest) -> Any:
        """Only keys that are not revoked hold a role back."""
        users = [f"API key: {key}" for role in objs for key in roles.keys_using(role)[:20]]
        return [str(role) for role in objs], {"roles": len(objs)}, set(), users

    def delete_model(self, request: HttpRequest, obj: Role) -> None:
        roles.delete_role(obj, Actor.of(request))
