"""Pages."""

from django.contrib import admin
from django.http import HttpRequest, HttpResponse
from django.urls import include, path, re_path
from django.views.decorators.http import require_safe
from django.views.generic import TemplateView

from project.openapi import document


@require_safe
def openapi_json(request: HttpRequest) -> HttpResponse:
    return HttpResponse(document(), "application/json")


urlpatterns = [
    path("", include("meetings.urls")),
    path("admin/", admin.site.urls),
    re_path(r"^openapi\.json/?$", openapi_json, name="openapi"),
    re_path(r"^docs/?$", TemplateView.as_view(template_name="project/docs.html"), name="docs"),
]
