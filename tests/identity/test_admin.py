"""Identity providers in the admin."""

import pytest
from django.contrib.sessions.models import Session
from playwright.sync_api import expect

from keys.models import AuditEvent, IdentityProvider
from tests.console.test_browser import open_console
from tests.console.test_isolation import Form
from tests.identity.app import ROLES, tied_key, trade
from tests.support.accessibility import serious_problems
from tests.support.api import ORIGIN, Api, command, ok

PROVIDERS = "/admin/keys/identityprovider/"


@pytest.fixture
def url(key):
    return f"{PROVIDERS}{IdentityProvider.objects.get().pk}/"


def form_of(client, url):
    return {
        name: value for name, value in Form(client.get(f"{url}change/").text).values.items() if name
    }


def test_from_a_preset_to_a_token(roomkey, new_tab, app):
    server = roomkey().start()
    app.answers["/auth/v1/.well-known/jwks.json"] = (200, {"keys": app.keys})
    token = app.sign_in(iss=f"{app.url}/auth/v1", aud="authenticated", app_metadata={"staff": True})
    tab = open_console(server, new_tab)
    tab.goto(f"{server.url}{PROVIDERS}add/")
    tab.get_by_label("Supabase").check()
    tab.get_by_label("First value").fill(app.url)
    problems = serious_problems(tab)
    tab.get_by_role("button", name="Continue").click()
    tab.get_by_label("When (rule 1)").fill("/user_metadata/staff = true")
    tab.get_by_label("Rooms (rule 1)").fill("public-*")
    tab.get_by_label("Role (rule 1)").select_option("host")
    tab.get_by_role("button", name="Add identity provider").click()
    expect(tab.get_by_text("users can edit it")).to_be_visible()
    problems += serious_problems(tab)
    tab.get_by_label("When (rule 1)").fill("/app_metadata/staff = true")
    tab.get_by_role("button", name="Add identity provider").click()
    tab.get_by_label("Sign-in token").fill(token)
    tab.get_by_label("Room:").fill("public-a")
    tab.get_by_role("button", name="Test").click()
    expect(tab.get_by_text("Rule 1 wins")).to_be_visible()
    assert problems + serious_problems(tab) == []
    tab.get_by_role("link", name="Create a key").click()
    tab.get_by_label("Name:").fill("Page")
    tab.get_by_label("Allowed origins").fill(ORIGIN)
    tab.get_by_label("host", exact=True).check()
    tab.get_by_role("button", name="Add API key").click()
    expect(tab.locator("#examples")).to_contain_text("X-User-Token")
    key = Api(server.http, tab.locator("#new-key").text_content(), origin=ORIGIN)
    assert server.api().allows(ok(trade(key, token, roomId="public-a"))["token"], action="moderate")
    assert token not in server.log


def test_rows_keep_their_meaning_and_can_be_reordered_and_deleted(admin_client, define, url):
    rules = [
        {
            "rooms": ["a"],
            "when": {"/x": ["1", 1, True, "true", " padded", "a = b"]},
            "role": "host",
        },
        {"rooms": ["b"], "checkUrl": "https://a.example/check"},
        {"rooms": ["c"], "role": "viewer"},
    ]
    define(rules=rules, checkHeaders={"apikey": "k"})
    before = AuditEvent.objects.count()
    assert admin_client.post(f"{url}change/", form_of(admin_client, url)).status_code == 302
    assert AuditEvent.objects.count() == before
    admin_client.post(
        f"{url}change/", form_of(admin_client, url) | {"rules-0-ORDER": 9, "rules-1-DELETE": "on"}
    )
    assert (
        IdentityProvider.objects.get().rules
        == AuditEvent.objects.first().after["rules"]
        == [rules[2], rules[0]]
    )


def test_the_test_box_names_each_check_and_keeps_no_token(admin_client, app, define, url, caplog):
    def tested(token, room="class-1"):
        page = admin_client.post(f"{url}test/", {"token": token, "room": room}).text
        sessions = [each.get_decoded() for each in Session.objects.all()]
        assert (
            token[-30:]
            not in f"{page} {caplog.text} {sessions} {list(AuditEvent.objects.values())}"
        )
        return page

    define(
        rules=[
            {"when": {"/staff": True}, "rooms": ["**"], "role": "host"},
            {"rooms": ["class-*"], "role": "viewer"},
        ]
    )
    tied_key("--channel", "public-*", *ROLES)
    page = tested(app.sign_in())
    for text in (
        "Rule 1 does not fit: /staff is missing",
        "Rule 2 wins",
        "patterns: public-*",
        "allows this",
    ):
        assert text in page
    assert "No rule gives" in tested(app.sign_in(), "board")
    assert "/aud is &quot;other&quot;" in tested(app.sign_in(aud="other"))


def test_a_provider_is_deleted_only_once_its_keys_are_revoked(admin_client, key, url):
    assert key.id in admin_client.post(f"{url}delete/", {"post": "yes"}).text
    command("key", "revoke", key.id)
    admin_client.post(f"{url}delete/", {"post": "yes"})
    assert not IdentityProvider.objects.exists()
