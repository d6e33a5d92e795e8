"""A token that is derived from another stays bound by what bound the first."""

import pytest

from keys.services import api_keys
from tests.support.api import (
    ALICE,
    ALL_FORMATS,
    ORIGIN,
    STAFF,
    claims_of,
    command,
    edit_role,
    gate,
    new_key,
    refusal,
)
from tests.support.self_signed import self_signed
from tokens.models import Revocation


def stamped(key, format, role, **claims):
    """Self-signed, with a stamp that names any role."""
    stamp = key.claims()["roomkey"] | {"format": format, "role": role}
    return self_signed(key, format, roomkey=stamp, **claims)


def narrow(key, **settings):
    row = key.row
    vars(row).update(settings)
    api_keys.update_key(row, [], STAFF)


@pytest.mark.parametrize("format", ALL_FORMATS)
def test_a_refresh_does_not_outlive_a_revocation_that_commits_after_it(backend, format):
    token = backend.token(format=format)
    backend.revoke(**ALICE)
    stored = Revocation.objects.get()
    # As a request sees it between the revocation's reading of the clock and its commit.
    Revocation.objects.update(participant_id="not yet")
    renewed = backend.renew(backend.renew(token))
    stored.save()
    assert not backend.allows(renewed)
    assert backend.refresh(renewed).status_code == 400


def test_a_refresh_does_not_open_a_room_that_was_revoked(backend):
    anywhere = backend.mint(role="viewer")["token"]
    backend.revoke(roomId="standup")
    renewed = backend.renew(anywhere)
    assert [backend.allows(renewed, roomId=room) for room in ("standup", "retro")] == [False, True]


def test_revoking_the_old_tokens_id_leaves_its_refresh_alone(backend):
    renewed = backend.renew(old := backend.token())
    backend.revoke(tokenId=claims_of(old)["jti"])
    assert (backend.allows(old), backend.allows(renewed)) == (False, True)


@pytest.mark.parametrize("position", range(3))
def test_revoking_any_key_on_the_way_voids_the_token_but_rotating_does_not(backend, position):
    keys = [new_key() for _ in range(3)]
    token = keys[2].renew(keys[1].renew(keys[0].token()))
    token = backend.renew(token)
    command("key", "rotate", keys[position].id, "--overlap", 0)
    token = backend.renew(token)
    assert backend.allows(token)
    command("key", "revoke", keys[position].id)
    assert not backend.allows(token)


def test_a_long_line_of_keys_keeps_the_first(backend):
    token = (first := new_key()).token()
    for _ in range(12):
        token = new_key().renew(token)
    assert backend.allows(token)
    command("key", "revoke", first.id)
    assert not backend.allows(token)


def test_a_lineage_cannot_name_another_projects_key(backend):
    command("project", "create", "other")
    stamp = backend.claims()["roomkey"] | {"lineage": {"keys": [new_key(project="other").id]}}
    assert not backend.allows(self_signed(backend, "videosdk", roomkey=stamp))


def test_a_refresh_keeps_the_first_keys_permissions(backend):
    token = stamped(new_key("--permission", "subscribe"), "metered", "speaker")
    for _ in range(2):
        token = backend.renew(token)
        assert claims_of(token)["permissions"] == ["subscribe"]


def test_a_refresh_keeps_the_first_keys_patterns(backend):
    edit_role("speaker", channel_templates=["standup", "board"])
    key = new_key("--channel", "standup")
    assert claims_of(backend.renew(stamped(key, "metered", "speaker")))["channels"] == ["standup"]
    outside = self_signed(key, "videosdk", roomId="board")
    for token in (outside, self_signed(key, "videosdk", drop=["roomId"])):
        assert refusal(backend.refresh(token))[1] == "channel_not_authorized"
    assert backend.refresh(self_signed(key, "metered", channels=["board"])).status_code == 400


def test_a_refresh_follows_new_templates(backend):
    edit_role("speaker", channel_templates=["old/{participantId}"])
    token = backend.mint(peerId="alice", role="speaker")["token"]
    edit_role("speaker", channel_templates=["new/{participantId}"])
    assert claims_of(backend.renew(token))["channels"] == ["new/alice"]


def test_a_visitors_refreshed_token_never_gains_a_privilege(backend, webpage):
    token = backend.renew(webpage.mint(roomId="public-a")["token"])
    edit_role("speaker", can_moderate=True)
    assert claims_of(backend.renew(token))["grant"]["canModerate"] is False


def test_narrowing_the_first_key_cuts_its_refreshed_tokens(backend, project):
    token = backend.renew((first := new_key()).token())
    narrow(first, all_roles=False, default_role_id=project.roles.get(name="viewer").pk)
    assert (backend.allows(token), backend.allows(token, action="publish")) == (True, False)
    narrow(first, channel_patterns=["other"])
    assert not backend.allows(token)


def test_a_role_that_is_gone_is_not_reported_or_refreshed(backend):
    token = stamped(new_key("--role", "viewer"), "videosdk", "admin")
    assert backend.verify(token)["role"] is None
    assert refusal(backend.refresh(token))[1] == "unknown_role"


def test_taking_a_narrowed_role_from_the_key_does_not_widen_its_tokens(backend, project):
    token = (key := new_key()).token()
    edit_role("speaker", can_publish=False)
    narrow(key, all_roles=False, default_role_id=project.roles.get(name="host").pk)
    assert (backend.allows(token), backend.allows(token, action="publish")) == (True, False)


def test_a_token_is_cut_down_to_its_role_as_it_stands(backend):
    media, channel = backend.token(), backend.token(format="metered", role="speaker")
    edit_role("speaker", can_publish=False, permissions=["subscribe"])
    for token in (media, channel):
        assert not backend.allows(token, action="publish", roomId="standup")
        assert gate(f"token={token}").status_code == 403


@pytest.mark.parametrize("format", ["videosdk", "metered"])
def test_a_limited_key_revokes_a_token_that_opens_its_rooms_among_others(backend, format):
    wide = backend.mint(format=format, participantId="alice")["token"]
    apart = backend.token(format=format)
    (webinars := new_key("--channel", "webinar-*")).revoke(participantId="alice")
    assert gate(f"token={wide}").status_code == 401
    assert webinars.refresh(wide).status_code == backend.refresh(wide).status_code == 400
    assert [backend.allows(wide, roomId=room) for room in ("webinar-1", "retro")] == [False, True]
    assert gate(f"token={apart}").status_code == 204


class TestWithNoRoleNamed:
    @pytest.fixture
    def viewers(self, project):
        edit_role("viewer", channel_templates=["public-1", "public-{participantId}"])
        return new_key("--role", "viewer", kind="publishable")

    def test_a_minted_token_fits_one_role(self, viewers):
        claims = claims_of(viewers.mint(format="metered", roomId="public-1")["token"])
        assert claims["permissions"] == ["subscribe", "presence"]
        claims = claims_of(viewers.mint(format="metered")["token"])
        assert claims["channels"] == ["public-1", f"public-{claims['sub']}"]
        assert viewers.ask(format="metered", roomId="public-2").status_code == 403
        wider = viewers.ask(format="metered", permissions=["publish"])
        assert refusal(wider) == (403, "role_not_permitted", "permissions")

    def test_a_key_that_is_shown_directly_fits_one_role(self, viewers, backend):
        shown = {"key": viewers.key, "origin": ORIGIN}
        assert backend.verify(**shown)["permissions"] == ["subscribe", "presence"]
        assert backend.allows(None, action="subscribe", channel="public-1", **shown)
        assert not backend.allows(None, action="subscribe", channel="public-2", **shown)
        assert not backend.allows(None, action="publish", channel="public-1", **shown)

    def test_a_self_signed_token_fits_one_role(self, viewers, backend):
        rights = {"channels": ["**"], "permissions": ["publish", "subscribe"]}
        token = self_signed(new_key("--role", "viewer"), "metered", **rights)
        verdict = backend.verify(token)
        assert (verdict["channels"], verdict["permissions"]) == (
            ["public-1", "public-alice"],
            ["subscribe"],
        )
        assert not backend.allows(token, channel="public-2")
        assert gate(f"token={token}").status_code == 403

    def test_two_roles_do_not_add_up(self, viewers):
        edit_role("audio", channel_templates=["stage"])
        key = new_key("--role", "viewer", "--role", "audio")
        claims = key.claims(format="metered", roomId="public-1")
        assert claims["permissions"] == ["subscribe", "presence"]
        assert key.ask(peerId="a", channels=["public-1", "stage"]).status_code == 403
        token = self_signed(key, "metered", channels=["public-1"])
        assert not key.allows(token, action="publish", channel="public-1")

    def test_a_room_template_holds_a_self_signed_token_of_any_room(self, project):
        edit_role("speaker", channel_templates=["chat/{roomId}/**"])
        key = new_key("--role", "speaker")
        assert key.allows(self_signed(key, "metered", channels=["chat/42/**"]), channel="chat/42/a")
        assert not key.allows(self_signed(key, "metered", channels=["mail/42"]))

    def test_a_key_whose_roles_all_wait_yields_no_token_that_walks_in(self, project):
        key = new_key("--role", "guest")
        assert refusal(key.ask(peerId="alice"))[1] == "not_expressible"
        assert gate(f"token={self_signed(key, 'metered')}").status_code == 403
