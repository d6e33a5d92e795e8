from typing import Any

from django.contrib import admin
from django.http import HttpRequest
from django.urls import URLPattern, URLResolver, path, reverse

# Pages that belong to no model: URL name -> label.
_TOOLS = {"inspect": "Inspect a token"}


class ConsoleSite(admin.AdminSite):
    site_header = site_title = "Roomkey"
    site_url = None

    def __init__(self, name: str = "admin") -> None:
        super().__init__(name)
        # It would bypass the services, and with them the audit log.
        self.disable_action("delete_selected")

    def get_urls(self) -> list[URLResolver | URLPattern]:
        # These modules register with the site, so they cannot be imported before it exists.
        from tokens.admin.inspector import inspect

        pages = {"inspect": inspect}
        own = [path(f"{name}/", self.admin_view(view), name=name) for name, view in pages.items()]
        return [*own, *super().get_urls()]

    def get_app_list(self, request: HttpRequest, app_label: str | None = None) -> list[Any]:
        apps = super().get_app_list(request, app_label)
        for app in apps:
            if app["app_label"] == "tokens":
                app["models"] += [
                    {"name": label, "object_name": name, "admin_url": reverse(f"admin:{name}")}
                    for name, label in _TOOLS.items()
                ]
        return apps
