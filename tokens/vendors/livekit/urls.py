from keys.plumbing.routes import json_route
from tokens.vendors.livekit import views

urlpatterns = [
    json_route("token", views.TokenView.as_view(), "livekit-token"),
    json_route("rooms", views.RoomsView.as_view(), "livekit-rooms"),
    json_route(
        "v1/webhooks/livekit/<slug:project>", views.WebhookView.as_view(), "livekit-webhook"
    ),
]
