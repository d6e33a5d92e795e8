"""The console in real Chromium. The fixture fails a test on any CSP violation."""

import subprocess
import sys

import pytest
from playwright.sync_api import expect

from tests.livekit.conftest import connect_provider
from tests.support.accessibility import PHONE, fits_the_screen, serious_problems
from tests.support.processes import eventually, program


@pytest.fixture
def server(roomkey):
    return roomkey().start()


def open_console(server, new_tab, **options):
    tab = new_tab(permissions=["clipboard-read", "clipboard-write"], **options)
    tab.goto(f"{server.url}/admin/")
    server.sign_in_as_admin(tab)
    return tab


def start_key(tab, kind):
    tab.get_by_role("link", name="API keys").click()
    tab.get_by_role("link", name="Add API key").click()
    tab.get_by_label(f"{kind}:").check()
    tab.get_by_role("button", name="Continue").click()
    tab.get_by_label("Name").fill("Shop")


def test_a_key_from_creation_to_revocation(server, new_tab):
    tab = open_console(server, new_tab)
    start_key(tab, "Secret")
    tab.get_by_role("button", name="Add API key").click()
    tab.get_by_role("button", name="Copy the key").click()
    expect(tab.get_by_text("Copied")).to_be_visible()
    key = server.api(tab.evaluate("navigator.clipboard.readText()"))
    runners = (["sh", "-c"], [sys.executable, "-c"], [program("node"), "--input-type=module", "-e"])
    for runner, snippet in zip(
        runners, tab.locator("details pre").all_text_contents(), strict=True
    ):
        env = server.env | {"ROOMKEY_KEY": key.key}
        assert (
            "eyJ"
            in subprocess.run([*runner, snippet], env=env, capture_output=True, text=True).stdout
        )
    assert key.claims()["grant"]["canTranscribe"] is False

    tab.get_by_role("link", name="Roles").click()
    tab.get_by_role("link", name="speaker").click()
    tab.get_by_label("Transcribe").check()
    tab.get_by_role("button", name="Save role").click()
    expect(tab.get_by_text("changed successfully")).to_be_visible()
    assert key.claims()["grant"]["canTranscribe"] is True

    tab.get_by_role("link", name="API keys").click()
    tab.get_by_role("link", name="Shop", exact=True).click()
    tab.get_by_role("link", name="Revoke").click()
    tab.get_by_label("Why?").fill("Leaked")
    tab.get_by_role("button", name="Revoke").click()
    expect(tab.get_by_text("Revoked Shop")).to_be_visible()
    assert key.ask().status_code == 401


def test_ticking_a_role_clears_every_role_and_the_reverse(server, new_tab):
    tab = open_console(server, new_tab)
    start_key(tab, "Secret")
    every, viewer = tab.get_by_label("Allow every role"), tab.get_by_label("viewer", exact=True)
    viewer.check()
    expect(every).not_to_be_checked()
    every.check()
    expect(viewer).not_to_be_checked()
    viewer.check()
    tab.get_by_role("button", name="Add API key").click()
    key = server.api(tab.locator("#new-key").text_content())
    assert [key.ask(role=role, roomId="a").status_code for role in ("viewer", "host")] == [200, 403]


def test_a_publishable_key_warns_while_typing_and_works_across_origins(server, new_tab):
    tab = open_console(server, new_tab)
    start_key(tab, "Publishable")
    warning = tab.get_by_text("can message any peer")
    expect(warning).to_be_hidden()
    tab.get_by_label("send", exact=True).check()
    expect(warning).to_be_visible()
    tab.get_by_label("Allowed origins").fill("http://localhost:*")
    tab.get_by_role("button", name="Add API key").click()
    key = tab.locator("#new-key").text_content()

    tab.goto(f"http://localhost:{server.port}/health")
    mint = """([url, key]) => fetch(url, {
        method: "POST", headers: {Authorization: `Bearer ${key}`}, body: '{"roomId": "public-a"}'
    }).then(reply => reply.json(), () => "blocked")"""
    url = f"{server.url}/v1/tokens"
    assert tab.evaluate(mint, [url, key])["token"]
    assert tab.evaluate(mint, [url, server.printed("Secret key")]) == "blocked"


@pytest.fixture
def busy(roomkey, stand_in):
    """A server whose key has let Mallory into a call."""
    server = roomkey().start()
    connect_provider(server, "--url", stand_in.url)
    stand_in.join(server.api().token(participantId="mallory"))
    eventually(lambda: "mallory" in server.run("token", "list", "--project", "demo"))
    return server


def test_a_leaked_key_is_found_traced_and_revoked_in_three_clicks(busy, new_tab):
    tab = open_console(busy, new_tab)
    tab.get_by_label("Found a token or a key?").fill(busy.api().key)
    tab.get_by_role("button", name="Look up").click()
    expect(tab.get_by_text("It is live")).to_be_visible()
    expect(tab.get_by_role("row", name="mallory")).to_contain_text("127.0.0.1")
    tab.get_by_role("link", name="Revoke this key").click()
    tab.keyboard.type("Leaked")
    tab.get_by_role("button", name="Revoke").click()
    expect(tab.get_by_text("LiveKit removed 'mallory'")).to_be_visible(timeout=20_000)
    assert busy.api().ask().status_code == 401
    assert "sk_live_" not in tab.url


def test_on_a_phone_a_person_is_found_and_removed_in_three_taps(busy, new_tab, stand_in):
    tab = open_console(busy, new_tab, viewport=PHONE)
    tab.get_by_role("link", name="Who is in a call").click()
    tab.get_by_role("link", name="Remove mallory").click()
    tab.get_by_role("button", name="Revoke").click()
    expect(tab.get_by_text("LiveKit removed 'mallory'")).to_be_visible(timeout=20_000)
    assert stand_in.present() == []

    for page, status in (("API keys", "active"), ("Token log", "revoked")):
        tab.get_by_text("Menu", exact=True).click()
        tab.get_by_role("navigation", name="Menu").get_by_role("link", name=page).click()
        row = tab.locator("#result_list tbody tr").first
        expect(row.get_by_text(status)).to_be_in_viewport(ratio=1)
        if status == "active":
            expect(row.get_by_role("link", name="Revoke")).to_be_in_viewport(ratio=1)
        assert fits_the_screen(tab)


DETAIL_PAGES = (
    *("", "two-factor/", "auth/user/add/", "keys/membership/add/", "keys/project/1/change/"),
    *("keys/apikey/add/", "keys/apikey/add/?project=demo&kind=publishable"),
    *("keys/apikey/2/change/", "keys/apikey/1/revoke/", "keys/apikey/1/rotate/"),
    *("keys/role/1/change/", "keys/role/1/delete/", "keys/role/matrix/"),
    *("tokens/provider/add/", "tokens/provider/1/change/", "tokens/revocation/add/"),
    *("tokens/revocation/add/?participant_id=mallory", "tokens/revocation/1/change/", "nothing/"),
)


def test_every_page_is_accessible_in_both_themes_and_keeps_the_policy(busy, new_tab):
    busy.api().revoke(participantId="bob")
    tab = open_console(busy, new_tab)
    links = tab.locator("#nav-sidebar th a").evaluate_all("links => links.map(a => a.href)")
    problems = []
    for url in (*links, *(f"{busy.url}/admin/{path}" for path in DETAIL_PAGES)):
        assert "unsafe" not in tab.goto(url).headers["content-security-policy"]
        problems += serious_problems(tab)
    tab.goto(f"{busy.url}/admin/inspect/")
    tab.get_by_label("Token or key").fill(busy.api().token())
    tab.get_by_role("button", name="Look up").click()
    expect(tab.get_by_text("It is live")).to_be_visible()
    assert "\n".join(problems + serious_problems(tab)) == ""

    for scheme, background in (("light", "255, 255, 255"), ("dark", "19, 20, 26")):
        tab.emulate_media(color_scheme=scheme)
        expect(tab.locator("body")).to_have_css("background-color", f"rgb({background})")
    tab.get_by_role("link", name="API reference").click()
    expect(tab.get_by_text("Mint a token", exact=True)).to_be_visible()
    tab.context.clear_cookies()
    tab.goto(f"{busy.url}/admin/")
    assert serious_problems(tab) == []
