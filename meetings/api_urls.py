from django.urls import path

from meetings.views import api, signin

_MEETING = "api/v1/meetings/<str:meeting_id>"

urlpatterns = [
    path("api/v1/meetings", api.MeetingsView.as_view()),
    path(_MEETING, api.MeetingView.as_view()),
    path(f"{_MEETING}/end", api.EndView.as_view()),
    path(f"{_MEETING}/join", api.JoinView.as_view()),
    path(f"{_MEETING}/status", api.StatusView.as_view()),
    path(f"{_MEETING}/leave", api.LeaveView.as_view()),
    path(f"{_MEETING}/participants", api.ParticipantsView.as_view()),
    path(f"{_MEETING}/waiting", api.WaitingView.as_view()),
    path(f"{_MEETING}/admit", api.DecisionView.as_view(admit=True)),
    path(f"{_MEETING}/reject", api.DecisionView.as_view(admit=False)),
    path(f"{_MEETING}/admit-all", api.AdmitAllView.as_view()),
    path("login", signin.LoginView.as_view()),
    path("login/callback", signin.CallbackView.as_view()),
    path("login/link", signin.LinkView.as_view()),
    path("session", signin.SessionView.as_view()),
    path("profile", signin.ProfileView.as_view()),
    path("logout", signin.LogoutView.as_view()),
    path("v1/sessions", signin.SessionsView.as_view()),
]
