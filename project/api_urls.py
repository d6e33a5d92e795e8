"""JSON routes, which project/application.py serves without middleware."""

from django.urls import include, path

from project import views

urlpatterns = [
    path("", include("tokens.urls")),
    path("health", views.HealthView.as_view()),
    path("ready", views.ReadyView.as_view()),
    path("metrics", views.MetricsView.as_view()),
    path("v1/<path:rest>", views.NotFoundView.as_view()),
]
