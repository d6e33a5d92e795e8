"""Whoever cannot get into a meeting is told what to do."""

from urllib.parse import parse_qs, urlsplit

import pytest
from django.contrib.auth.models import User
from django.core.management import call_command
from django.core.management.base import SystemCheckError

from tests.support.api import in_process, ok, set_provider

AS_A_BROWSER = {"Accept": "text/html"}


def sign_in_link(backend):
    return ok(backend.post("/v1/sessions", {"email": "ann@example.com"}))["url"]


def test_a_used_link_and_a_login_that_is_not_set_up(backend):
    link = sign_in_link(backend)
    in_process().get(link)
    assert "get a new one" in in_process().get(link, headers=AS_A_BROWSER).text
    assert "ask its host to allow guests" in in_process().get("/login", headers=AS_A_BROWSER).text


def test_a_cookie_that_is_dropped_over_plain_http(backend):
    # Like a browser, httpx sends no Secure cookie over plain HTTP.
    page = in_process().get(sign_in_link(backend), headers=AS_A_BROWSER, follow_redirects=True)
    assert "your browser dropped the cookie" in page.text
    assert "dropped" not in in_process().get("/").text


def test_staff_of_another_project(project, client):
    user = User.objects.create(username="elsewhere", is_staff=True)
    client.force_login(user, "django.contrib.auth.backends.ModelBackend")
    page = client.get("/meeting/standup").text
    assert "Ask one of its owners" in page
    assert "Staff sign-in" not in page


def test_a_call_app_wins_and_can_take_the_token_in_its_query(backend, admin_client, settings):
    set_provider("livekit", "--url", "wss://media.example.com", "--default")
    admin_client.post("/meeting/standup", {"name": "Ann"})
    assert "cdn.jsdelivr.net" in admin_client.get("/meeting/standup")["Content-Security-Policy"]
    settings.MEETINGS_CALL_URL = "https://meet.example/custom?liveKitUrl={url}&token={token}"
    assert 'id="call"' not in admin_client.get("/meeting/standup").text
    target = urlsplit(admin_client.get("/meeting/standup/call").url)
    query = parse_qs(target.query)
    assert (query["liveKitUrl"], target.fragment) == (["wss://media.example.com"], "")
    assert backend.allows(query["token"][0], roomId="meeting-standup")


def test_a_wrong_copy_of_the_client_library_is_named_at_the_start(settings, db):
    settings.ROOMKEY_LIVEKIT_CLIENT = __file__
    with pytest.raises(SystemCheckError, match="is not livekit-client"):
        call_command("check", "--tag", "roomkey")
