import pytest

from tests.support.api import command, edit_role

ROLES = "/admin/keys/role/"


def save_speaker(client, project, **fields):
    form = {"name": "speaker", "join_mode": "direct", "can_subscribe_data": "on"} | fields
    return client.post(f"{ROLES}{project.roles.get(name='speaker').pk}/change/", form)


def test_a_grant_is_edited_with_checkboxes(owner, project, backend):
    assert save_speaker(owner, project, can_publish="on", sources=["screen"]).status_code == 302
    grant = backend.claims()["grant"]
    assert (grant["canPublishSources"], grant["canSubscribe"]) == (["screen"], False)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"can_publish": "on"}, "nothing to publish from"),
        ({"sources": ["camera"]}, "Sources need"),
        ({"can_moderate": "on", "join_mode": "ask"}, "A moderator"),
        ({"lobby_seconds": 30}, "needs the join policy"),
        ({"join_mode": "ask", "lobby_seconds": 5}, "10 to 600"),
        ({"channel_templates": "{user}/*"}, "is unknown"),
        ({"agents": "| no name"}, "agentName"),
        ({"name": "host"}, "already exists"),
    ],
)
def test_contradictions_are_refused_in_plain_words(owner, project, fields, message):
    page = save_speaker(owner, project, **fields).text
    assert message in page
    assert "onstraint" not in page


def test_an_untouched_agent_line_loses_nothing(owner, project):
    agent = {"agentName": "bot", "metadata": "m", "deployment": "eu"}
    edit_role("speaker", agents=[agent])
    save_speaker(owner, project, agents="bot | m\nscribe")
    assert project.roles.get(name="speaker").agents == [agent, {"agentName": "scribe"}]


def test_a_role_that_keys_use_cannot_be_deleted(owner, project, backend):
    url = f"{ROLES}{project.roles.get(name='speaker').pk}/delete/"
    assert backend.id in owner.post(url, {"post": "yes"}).text
    assert backend.mint()
    command("key", "revoke", backend.id)
    owner.post(url, {"post": "yes"})
    assert not project.roles.filter(name="speaker").exists()
