"""The tutorial, step by step, in Chromium."""

import json
import sys

from playwright.sync_api import expect

from tests.console.test_browser import open_console
from tests.support.manual import Terminal, examples
from tests.support.processes import ROOT, Daemon, eventually, free_port


def test_bob_chats_and_is_thrown_out(roomkey, new_tab, tmp_path):
    def connect(token):
        tab = new_tab()
        tab.goto(page.as_uri())
        tab.get_by_label("Token").fill(token)
        tab.get_by_role("button", name="Connect").click()
        return tab

    def say(tab, text):
        tab.get_by_label("Message").fill(text)
        tab.keyboard.press("Enter")

    _, _, start_chat, mint, block = examples("docs/tutorial.md", "sh")
    server, port, page = roomkey().start(), free_port(), tmp_path / "chat.html"
    terminal = Terminal(server)
    page.write_text((ROOT / "docs/examples/chat.html").read_text().replace("8765", str(port)))
    env = terminal.env | {"ROOMKEY_URL": server.url, "PORT": str(port)}
    with Daemon(
        [sys.executable, start_chat.split()[-2]], port, tmp_path / "log", cwd=ROOT, env=env
    ):
        tokens = [json.loads(line)["token"] for line in terminal.run(mint).split("\n\n")[:2]]
        alice, bob = map(connect, tokens)
        for tab in (alice, bob):
            expect(tab.get_by_text("Connected as")).to_be_visible()
        say(alice, "hello")
        expect(bob.get_by_text("alice: hello")).to_be_visible()
        say(bob, "me too")
        expect(bob.get_by_text("Refused: action_not_permitted")).to_be_visible()

        admin = open_console(server, new_tab)
        eventually(
            lambda: "bob" in admin.request.get(f"{server.url}/admin/tokens/loggedtoken/").text()
        )
        admin.get_by_role("link", name="Token log").click()
        admin.get_by_role("link", name="Revoke the token of bob").click()
        admin.get_by_role("button", name="Revoke").click()
        expect(bob.get_by_text("The token is revoked")).to_be_visible(timeout=20_000)
        expect(connect(tokens[1]).get_by_text("Closed (4001)")).to_be_visible()
        expect(alice.get_by_text("Closed")).to_have_count(0)
    terminal.run(block)
    assert server.api().ask(participantId="bob").json()["error"] == "participant_blocked"
