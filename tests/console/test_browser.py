"""The console in real Chromium. The fixture fails a test on any CSP violation."""

import subprocess
import sys

import pytest
from playwright.sync_api import expect

from tests.support.processes import program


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


@pytest.mark.parametrize(
    ("scheme", "background"), [("light", "255, 255, 255"), ("dark", "19, 20, 26")]
)
def test_every_page_works_in_both_themes_under_the_policy(server, new_tab, scheme, background):
    tab = open_console(server, new_tab, color_scheme=scheme)
    links = tab.locator("#nav-sidebar a, .tabs a").evaluate_all("links => links.map(a => a.href)")
    details = ("keys/apikey/2/change/", "keys/role/1/change/", "two-factor/")
    for url in (*links, *(f"{server.url}/admin/{path}" for path in details)):
        assert "unsafe" not in tab.goto(url).headers["content-security-policy"]
        expect(tab.locator("body")).to_have_css("background-color", f"rgb({background})")
    tab.get_by_role("link", name="API reference").click()
    expect(tab.get_by_text("Mint a token", exact=True)).to_be_visible()
