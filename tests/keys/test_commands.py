import json

import pytest
from django.core.management import CommandError

from keys.models import AuditEvent
from tests.support.api import command, new_key, set_provider, set_turn

LISTENER = {"name": "listener", "description": "Écoute", "grant": {"canSubscribe": True}}


def export(slug="demo"):
    return command("catalog", "export", "--project", slug)


@pytest.fixture
def load(project, tmp_path):
    def load(content, *options, slug="demo"):
        raw = content if isinstance(content, bytes) else json.dumps({"roles": content}).encode()
        (tmp_path / "roles.json").write_bytes(raw)
        return command("catalog", "import", "--project", slug, tmp_path / "roles.json", *options)

    return load


def test_a_catalog_moves_between_projects_whole(load):
    everything = {
        "joinPolicy": {"mode": "ask", "ttl": 30},
        "lifetimeSec": 90,
        "channelTemplates": ["u/{participantId}"],
        "agents": [{"agentName": "bot", "deployment": "eu"}],
    }
    load([LISTENER | everything])
    command("project", "create", "other")
    assert load(export().encode(), slug="other") == "add listener\n"
    assert export("other") == export()
    assert load(export().encode()) == "No changes.\n"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_catalog_saved_on_windows_reads_the_same(load, encoding):
    load([LISTENER])
    assert load(export().replace("\n", "\r\n").encode(encoding)) == "No changes.\n"


def test_a_dry_run_prints_the_changes_and_saves_nothing(load):
    before, events = export(), AuditEvent.objects.count()
    printed = load([LISTENER, {"name": "viewer", "grant": {"canRecord": True}}], "--dry-run")
    assert "add listener" in printed
    assert "canRecord: false -> true" in printed
    assert (export(), AuditEvent.objects.count()) == (before, events)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"name": "x", "grant": {"can_publish": True}}, "Did you mean 'canPublish'"),
        ({"name": "x", "grant": {"canModerate": True}, "joinPolicy": {"mode": "ask"}}, "moderator"),
        ({"name": "x", "channelTemplates": ["{userId}"]}, "participantId"),
        ({"name": "x", "lifetimeSec": 10**30}, "lifetime"),
        ({"name": "two words"}, "name"),
        (LISTENER, "listed 2 times"),
    ],
)
def test_an_import_is_all_or_nothing(load, bad, message):
    before = export()
    with pytest.raises(CommandError, match=message):
        load([LISTENER, bad])
    assert export() == before


def test_pruning_spares_a_role_until_its_keys_are_revoked(load, backend):
    with pytest.raises(CommandError, match=backend.id):
        load([LISTENER], "--prune")
    command("key", "revoke", backend.id)
    assert "remove speaker" in load([LISTENER], "--prune")
    assert [role["name"] for role in json.loads(export())["roles"]] == ["listener"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("project create demo", "already exists"),
        ("project create a/b", "slug"),
        ("key create --project dem --kind secret", "Did you mean 'demo'"),
        ("key create --project demo --kind publishable", "at least one allowed origin"),
        ("key create --project demo --kind publishable --origin * --role host", "canModerate"),
        ("key create --project demo --kind secret --role speakr", "Did you mean 'speaker'"),
        ("key create --project demo --kind secret --channel _System/x", "reserved"),
        ("key create --project demo --kind secret --rate-limit 0", "rate_limit"),
        ("key revoke sk_id_none", "no key"),
        ("provider set --project demo --format livekit --url ftp://x", "ws, wss"),
        ("provider set --project demo --format livekit --key-id k", "needs its secret"),
        ("provider set --project demo --format livekit --secret-stdin", "is empty"),
        ("catalog import --project demo /no/such/file", "Cannot read"),
    ],
)
def test_a_mistake_is_named(project, line, message):
    with pytest.raises(CommandError, match=message):
        command(*line.split())


def test_every_change_is_audited_without_its_secret(project):
    AuditEvent.objects.all().delete()
    key = new_key()
    command("key", "rotate", key.id)
    command("key", "revoke", key.id)
    set_provider("livekit", secret="first-secret")
    set_provider("livekit", secret="second-secret")
    set_turn("turn:turn.example.com", secret="third-secret")
    events = list(AuditEvent.objects.order_by("pk"))
    assert [f"{event.action} {event.object_type}" for event in events] == [
        *["created API key"] * 2,
        *["rotated API key", "revoked API key"],
        *["created provider", "changed provider", "changed project"],
    ]
    assert events[5].after == {"secret": "(hidden)"}
    logged = str(list(AuditEvent.objects.values()))
    assert "-secret" not in logged
    assert "fernet" not in logged
