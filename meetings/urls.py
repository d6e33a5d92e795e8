from django.urls import path

from meetings.views import pages, room_pages

app_name = "meetings"
urlpatterns = [
    path("", pages.HomePage.as_view(), name="home"),
    path("sign-out", pages.sign_out, name="sign-out"),
    path("meeting/<str:meeting_id>", room_pages.MeetingPage.as_view(), name="meeting"),
    path("meeting/<str:meeting_id>/", room_pages.MeetingPage.as_view(), name="with-slash"),
    path("meeting/<str:meeting_id>/live", room_pages.LivePart.as_view(), name="live"),
    path("meeting/<str:meeting_id>/act", room_pages.Act.as_view(), name="act"),
    path("meeting/<str:meeting_id>/call", room_pages.HandOver.as_view(), name="call"),
    path("meeting/<str:meeting_id>/delete", pages.DeletePage.as_view(), name="delete"),
    path("meeting/<str:meeting_id>/guest", pages.GuestLinkPage.as_view(), name="guest"),
]
