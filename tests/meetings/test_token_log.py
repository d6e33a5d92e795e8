import json

from tests.support.api import command


def test_the_tokens_of_meetings_are_logged(host, waiting):
    host.do("admit", email=waiting.email)
    waiting.status()
    rows = json.loads(command("token", "list", "--project", "demo", "--json"))
    assert [(row["participantId"], row["role"]) for row in rows] == [
        (waiting.email, "speaker"),
        (waiting.email, "(observer)"),
        (host.email, "host"),
    ]
    assert {(row["keyId"], row["address"]) for row in rows} == {("meetings", "127.0.0.1")}
