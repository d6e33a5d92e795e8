from django.urls import path

from tokens.views import mint

# Written without a trailing slash; the application strips one before it looks here.
urlpatterns = [
    path("v1/tokens", mint.TokensView.as_view()),
    path("v1/tokens/batch", mint.BatchView.as_view()),
]
