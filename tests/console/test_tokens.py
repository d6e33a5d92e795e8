from django.contrib.sessions.models import Session

from keys.models import AuditEvent
from tests.livekit.stand_in import foreign_token
from tests.support.api import ALICE, command, new_key, set_provider
from tokens.models import Revocation

REVOCATIONS = "/admin/tokens/revocation/"


def inspect(client, token, action="join"):
    return client.post("/admin/inspect/", {"token": token, "action": action}).text


def test_staff_block_a_person_and_lift_the_block(owner, project, backend):
    token = backend.token()
    assert (
        "Name a token (tokenId)" in owner.post(f"{REVOCATIONS}add/", {"project": project.pk}).text
    )
    form = {"project": project.pk, "participant_id": "alice", "block_for": 3600, "confirm": "yes"}
    assert owner.post(f"{REVOCATIONS}add/", form).status_code == 302
    assert backend.ask(**ALICE).status_code == 403
    block = Revocation.objects.get()
    assert "alice" in owner.get(f"{REVOCATIONS}{block.pk}/change/").text
    owner.post(REVOCATIONS, {"action": "lift_blocks", "_selected_action": block.pk, "index": 0})
    assert backend.allows(backend.token())
    assert not backend.allows(token)


def test_the_inspector_shows_claims_key_role_and_verdict(owner, project, caplog):
    key = new_key("--name", "Shop backend")
    token = key.token(role="audio")
    page = inspect(owner, f"Bearer {token[:50]}\n{token[50:]}")
    assert all(text in page for text in ("It is live", "Shop backend", ">audio<", "standup"))
    assert "does not grant canRecord" in inspect(owner, token, "record")
    key.revoke(**ALICE)
    assert "The token is revoked" in inspect(owner, token)
    assert "three parts" in inspect(owner, token.rpartition(".")[0])
    kept = [list(AuditEvent.objects.values()), [s.get_decoded() for s in Session.objects.all()]]
    assert token[-20:] not in f"{kept} {caplog.text} {owner.cookies}"


def test_the_inspector_says_nothing_of_another_teams_key(owner):
    command("project", "create", "other")
    page = inspect(owner, new_key("--name", "Theirs", project="other").token())
    assert "No key of your projects" in page
    assert "Theirs" not in page


def test_the_playground_mints_decodes_and_shows_the_request(owner, backend):
    form = {"key": backend.row.pk, "role": "audio", "format": "livekit", **ALICE}
    outcome = owner.post("/admin/playground/", form).context["outcome"]
    assert backend.allows(outcome["reply"].token, action="publish", source="microphone")
    assert '"microphone"' in outcome["claims"]
    assert '"role": "audio"' in outcome["curl"]
    assert backend.key not in outcome["curl"]
    assert AuditEvent.objects.first().after["tokenId"] == outcome["reply"].token_id
    assert "not_expressible" in owner.post("/admin/playground/", form | {"role": "guest"}).text


def test_the_playground_opens_a_call_for_a_minted_or_a_pasted_token(owner, backend):
    def call_in(form):
        reply = owner.post("/admin/playground/", form)
        return (
            "wss://ours.example" in reply["Content-Security-Policy"] and 'id="call"' in reply.text
        )

    command("project", "create", "other")
    set_provider("livekit", "--url", "wss://theirs.example", project="other", key_id="theirs")
    set_provider("livekit", "--url", "wss://ours.example")
    assert call_in({"key": backend.row.pk, "format": "livekit", **ALICE})
    assert call_in({"token": backend.token(format="livekit")})
    assert call_in({"token": foreign_token("bot")})
    theirs = new_key(project="other").token(format="livekit")
    for token in (theirs, backend.token(format="videosdk"), "nonsense"):
        assert 'id="call"' not in owner.post("/admin/playground/", {"token": token}).text
