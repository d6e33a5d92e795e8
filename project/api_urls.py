"""JSON routes, which project/application.py serves without middleware."""

from django.urls import include, path, re_path

from meetings.views.base import NotFoundView as MeetingsNotFoundView
from project import views

urlpatterns = [
    path("", include("tokens.urls")),
    path("", include("meetings.api_urls")),
    path("health", views.HealthView.as_view()),
    path("ready", views.ReadyView.as_view()),
    path("version", views.VersionView.as_view()),
    path("api/v1/versions", views.VersionsView.as_view()),
    path("metrics", views.MetricsView.as_view()),
    # Not <path:…>, which stops at a line break.
    re_path(r"^v1/(?P<rest>[\s\S]*)", views.NotFoundView.as_view()),
    re_path(r"^api/v1/(?P<rest>[\s\S]*)", MeetingsNotFoundView.as_view()),
]
