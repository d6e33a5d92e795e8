"""The pages, in real Chromium."""

import re
from urllib.parse import parse_qs

from oidc_provider_mock import run_server_in_thread
from playwright.sync_api import expect

from tests.support.api import ok
from tests.support.processes import free_port

PHONE = {"viewport": {"width": 360, "height": 700}}
expect.set_options(timeout=20_000)


def press(tab, name):
    tab.get_by_role("button", name=name, exact=True).click()


def sign_in(server, tab, name, path="/meeting/standup"):
    body = {"email": f"{name}@example.com", "name": name, "returnTo": path}
    tab.goto(ok(server.api().post("/v1/sessions", body))["url"])
    return tab


def test_a_host_and_a_guest_go_through_the_waiting_room(roomkey, new_tab):
    port = free_port()
    server = roomkey(
        port=port, MEETINGS_CALL_URL=f"http://localhost:{port}/health?m={{id}}"
    ).start()
    host = sign_in(server, new_tab(), "hanna", "/")
    host.get_by_label("Meeting id").fill("standup")
    host.get_by_label("Password").fill("sesame")
    press(host, "Create meeting")

    # The guest comes first, on a phone, and uses only the keyboard.
    guest = sign_in(server, new_tab(**PHONE), "gus")
    guest.get_by_label("Your name").fill("<b>Gus</b>")
    for password in ("wrong", "sesame"):
        guest.get_by_label("Meeting password").fill(password)
        with guest.expect_navigation():
            guest.keyboard.press("Enter")
        expect(guest.locator("main")).to_contain_text(re.compile("is wrong|Waiting for the host"))
    press(host, "Start meeting")
    expect(guest.get_by_role("heading")).to_have_text("You are in the waiting room")
    assert "eyJ" not in guest.content()
    assert guest.evaluate("document.documentElement.scrollWidth") <= 360

    expect(host.get_by_title("Host: hanna")).to_contain_text("hanna (Host)")
    press(host, "Reject <b>Gus</b>")
    expect(guest.get_by_role("heading")).to_have_text("You were not let in")
    press(host, "Admit <b>Gus</b> after all")
    guest.wait_for_url(f"http://localhost:{port}/health?m=standup#token=*")
    token = parse_qs(guest.url.partition("#")[2])["token"][0]
    assert server.api().verify(token)["name"] == "<b>Gus</b>"

    guest.goto(f"{server.url}/meeting/standup")
    host.goto(server.url)
    expect(host.get_by_role("listitem")).to_contain_text(
        re.compile(r"active\s+password.*2 in", re.S)
    )
    host.get_by_role("link", name="Delete standup").click()
    press(host, "Delete")
    expect(host.get_by_text("no meetings yet")).to_be_visible()
    expect(guest.get_by_label("Your name")).to_be_visible()
    assert not server.api().allows(token)


def test_staff_can_try_it_straight_after_the_first_start(roomkey, new_tab):
    server, staff, guest = roomkey().start(), new_tab(), new_tab()
    staff.goto(f"{server.url}/meeting/trial")
    staff.get_by_role("link", name="Staff sign-in").click()
    server.sign_in_as_admin(staff)
    press(staff, "Start meeting")
    press(staff, "Try it as a guest")
    guest.goto(staff.get_by_role("textbox").input_value())
    press(guest, "Join meeting")
    staff.get_by_role("link", name="Back to the meeting").click()
    press(staff, "Admit all")
    assert server.api().allows(guest.get_by_label("Token").input_value(), roomId="trial")
    expect(guest.get_by_role("button", name="Try it as a guest")).to_have_count(0)


def test_an_invitation_survives_the_identity_provider(roomkey, new_tab):
    port, tab = free_port(), new_tab()
    with run_server_in_thread() as provider:
        server = roomkey(
            port=port,
            OAUTH_ISSUER=f"http://127.0.0.1:{provider.server_port}",
            OAUTH_CLIENT_ID="roomkey",
            OAUTH_SECRET="client-secret",
            OAUTH_REDIRECT_URL=f"http://127.0.0.1:{port}/login/callback",
        ).start()
        tab.goto(f"{server.url}/meeting/standup")
        tab.get_by_role("link", name="Sign in", exact=True).click()
        tab.locator("input[name=sub]").first.fill("ann@example.com")
        tab.keyboard.press("Enter")
        tab.wait_for_url(f"{server.url}/meeting/standup")
    expect(tab.get_by_role("banner")).to_contain_text("ann@example.com")
    press(tab, "Sign out")
    expect(tab.get_by_role("heading")).to_have_text("Sign in to meet")
