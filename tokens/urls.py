from django.urls import path

from tokens.views import gate, livekit, mint, revoke, verify

# Written without a trailing slash; the application strips one before it looks here.
urlpatterns = [
    path("v1/tokens", mint.TokensView.as_view()),
    path("v1/tokens/batch", mint.BatchView.as_view()),
    path("v1/tokens/refresh", mint.RefreshView.as_view()),
    path("v1/verify", verify.VerifyView.as_view()),
    path("v1/gate/<slug:project>", gate.GateView.as_view()),
    path("v1/revocations", revoke.RevocationsView.as_view()),
    path("v1/rooms/<path:room>/participants/<path:participant>", revoke.ParticipantView.as_view()),
    path("token", livekit.TokenView.as_view()),
    path("rooms", livekit.RoomsView.as_view()),
    path("v1/webhooks/livekit/<slug:project>", livekit.WebhookView.as_view()),
]
