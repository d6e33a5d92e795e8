import re

import pytest
from django.contrib.sessions.models import Session

from keys.models import ApiKey, AuditEvent
from tests.support.api import ORIGIN, Api, command, in_process, new_key

KEYS = "/admin/keys/apikey/"


def key_form(project, **fields):
    speaker = project.roles.get(name="speaker").pk
    return {"name": "Backend", "default_role": speaker, "channel_patterns": "**"} | fields


def shown_key(response):
    return re.search(r'id="new-key">(\w+)<', response.text)[1]


def test_a_new_secret_is_shown_once_and_kept_nowhere(owner, project):
    created = owner.post(f"{KEYS}add/?project=demo&kind=secret", key_form(project))
    value = shown_key(created)
    assert "no-store" in created["Cache-Control"]
    assert Api(in_process(), value).mint()["token"]
    later = owner.get(f"{KEYS}{ApiKey.objects.get().pk}/change/").text + owner.get(KEYS).text
    sessions = [session.get_decoded() for session in Session.objects.all()]
    assert value not in f"{later} {owner.cookies} {sessions}"


def test_the_form_shows_only_what_fits_the_kind(owner):
    secret = owner.get(f"{KEYS}add/?project=demo&kind=secret").text
    publishable = owner.get(f"{KEYS}add/?project=demo&kind=publishable").text
    assert 'name="allowed_origins"' not in secret
    assert ">host<" in secret
    assert 'name="allowed_origins"' in publishable
    assert "public-*" in publishable
    assert ">host<" not in publishable


def test_every_role_and_some_roles_exclude_each_other(owner, project):
    form = key_form(project, all_roles="on", roles=[project.roles.get(name="viewer").pk])
    assert "not both" in owner.post(f"{KEYS}add/?project=demo&kind=secret", form).text
    assert not ApiKey.objects.exists()


def test_a_wide_publishable_key_is_warned_about(owner, project):
    form = key_form(project, allowed_origins="*", permissions=["send"])
    assert owner.post(f"{KEYS}add/?project=demo&kind=publishable", form).text.count('"note"') == 3


@pytest.mark.parametrize(
    ("origins", "message"), [("", "at least one allowed origin"), (f"{ORIGIN}/app", "has a path")]
)
def test_a_bad_form_keeps_what_was_typed(owner, project, origins, message):
    form = key_form(project, name="Typed name", allowed_origins=origins)
    page = owner.post(f"{KEYS}add/?project=demo&kind=publishable", form).text
    assert message in page
    assert "Typed name" in page
    assert not ApiKey.objects.exists()


def test_an_edit_takes_effect_and_is_audited(owner, project, backend):
    form = key_form(
        project, channel_patterns="a\r\n\r\n b ", roles=[project.roles.get(name="audio").pk]
    )
    assert owner.post(f"{KEYS}{backend.row.pk}/change/", form).status_code == 302
    assert backend.mint(roomId="b", role="audio")
    assert backend.ask(roomId="c").status_code == backend.ask(role="viewer").status_code == 403
    event = AuditEvent.objects.first()
    assert (event.actor, event.address) == ("owner-of-demo", "127.0.0.1")
    assert (event.before["channel_patterns"], event.after["channel_patterns"]) == (
        ["**"],
        ["a", "b"],
    )


def test_revoking_asks_why_first(owner, backend):
    url = f"{KEYS}{backend.row.pk}/revoke/"
    assert "is required" in owner.post(url, {"confirm": "yes"}).text
    assert backend.mint()
    owner.post(url, {"confirm": "yes", "reason": "leaked"})
    assert backend.ask().status_code == 401
    assert "leaked" in owner.get(f"{KEYS}{backend.row.pk}/change/").text


def test_revoking_in_bulk(owner, backend, webpage):
    spared = new_key()
    action = {"action": "revoke_selected", "_selected_action": [backend.row.pk, webpage.row.pk]}
    assert "Revoke 2 keys?" in owner.post(KEYS, action | {"index": 0}).text
    owner.post(KEYS, action | {"confirm": "yes", "reason": "tidy"})
    assert [key.ask().status_code for key in (backend, webpage, spared)] == [401, 401, 200]


def test_rotating(owner, backend):
    value = shown_key(owner.post(f"{KEYS}{backend.row.pk}/rotate/", {"overlap": 0}))
    assert Api(backend.http, value).mint()
    assert backend.ask().status_code == 401


def test_a_name_stays_text(owner, project):
    key = new_key("--name", "<script>alert(1)</script>")
    for path in ("", *(f"{key.row.pk}/{page}/" for page in ("change", "revoke", "rotate"))):
        page = owner.get(KEYS + path).text
        assert "&lt;script&gt;" in page
        assert "<script>alert" not in page


def test_a_stale_form_does_not_silently_undo_a_rotation(owner, project, backend):
    url = f"{KEYS}{backend.row.pk}/change/"
    version = re.search(r'name="_version" value="([^"]+)"', owner.get(url).text)[1]
    form = key_form(project, all_roles="on", _version=version)
    command("key", "rotate", backend.id, "--overlap", 0)
    assert "Someone changed expires at" in owner.post(url, form).text
    assert backend.ask().status_code == 401


def test_reloading_the_show_once_page_makes_no_second_key(owner, project):
    form = key_form(project, csrfmiddlewaretoken="of-one-page")
    statuses = [owner.post(f"{KEYS}add/?project=demo&kind=secret", form).status_code for _ in "12"]
    assert (statuses, ApiKey.objects.count()) == ([200, 302], 1)


def test_a_secret_is_refused_as_a_name(owner, project, backend):
    page = owner.post(f"{KEYS}add/?project=demo&kind=secret", key_form(project, name=backend.key))
    assert "no secrets" in page.text


def test_a_viewer_reads_lists_as_text(member, webpage):
    page = member("viewer").get(f"{KEYS}{webpage.row.pk}/change/").text
    assert f"<div>{ORIGIN}</div>" in page
    assert f"[&quot;{ORIGIN}" not in page


def test_only_an_owner_gives_or_gets_a_keys_services(member, project, backend):
    owner, editor, url = member("owner"), member("editor"), f"{KEYS}{backend.row.pk}/"
    form = key_form(project, services=["livekit:record"])
    editor.post(f"{url}change/", form)
    editor.post(f"{KEYS}add/?project=demo&kind=secret", form)
    assert [key.services for key in ApiKey.objects.all()] == [[], []]
    owner.post(f"{url}change/", form)
    editor.post(f"{url}change/", key_form(project))
    assert (
        "reach every room"
        in editor.post(f"{url}change/", key_form(project, channel_patterns="a")).text
    )
    assert "Only an owner" in editor.post(f"{url}rotate/", {"overlap": 0}).text
    rotated = Api(backend.http, shown_key(owner.post(f"{url}rotate/", {"overlap": 0})))
    token = rotated.post("/v1/service-tokens", {"service": "livekit:record"}).json()["token"]
    assert "cannot be revoked" in editor.post("/admin/inspect/", {"token": token}).text
