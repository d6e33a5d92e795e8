"""The project switcher in the header. Lists, forms and the overview follow its choice."""

from typing import Any

from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils.http import url_has_allowed_host_and_scheme
from django.views.decorators.http import require_POST

from keys.admin.access import CHOSEN_PROJECT, current_project, projects_of


def switcher(request: HttpRequest) -> dict[str, Any]:
    # A row's page belongs to one project, so a switch goes back to its list.
    row = request.resolver_match.kwargs.get("object_id") if request.resolver_match else None
    return {
        "projects": list(projects_of(request).values_list("slug", flat=True)),
        "current": current_project(request),
        "next": request.path.rpartition(f"/{row}/")[0] + "/" if row else request.path,
    }


@require_POST
def switch_project(request: HttpRequest) -> HttpResponse:
    slug, target = request.POST.get("project"), request.POST.get("next", "")
    is_theirs = slug in list(projects_of(request).values_list("slug", flat=True))
    request.session[CHOSEN_PROJECT] = slug if is_theirs else None
    is_a_path = target.startswith("/") and url_has_allowed_host_and_scheme(target, None)
    return redirect(target if is_a_path else "admin:index")
