"""What a poll costs in a large meeting."""

import re

from django.utils import timezone

from meetings.models import Meeting, Participant
from tests.meetings.people import Person
from tests.support.queries import statements


def fill(count, status):
    row = {"meeting": Meeting.objects.get(), "joined_at": timezone.now(), "status": status}
    Participant.objects.bulk_create(
        Participant(email=f"{status}-{n}@b.co", admitted_at=timezone.now(), **row)
        for n in range(count)
    )


def poll(person, **query):
    return person.send("GET", "/meeting/r1/live", params=query)


def version_of(reply):
    return re.search(r'data-version="([^"]+)"', reply.text)[1]


def test_a_poll_is_bounded_and_the_rest_can_be_found(host):
    host.join()
    for status in ("admitted", "waiting", "rejected"):
        fill(2000, status)
    page = poll(host).text
    assert (page.count("<li"), len(page) < 50_000) == (150, True)
    assert "In the meeting (2001)" in page
    found = poll(host, find="REJECTED-1999\0").text
    assert (found.count("<li"), "Admit rejected-1999@b.co after all" in found) == (1, True)


def test_polls_write_nothing_and_send_nothing_while_nothing_changes(host, waiting):
    fill(2000, "admitted")
    versions = {person: version_of(poll(person)) for person in (host, waiting)}
    with statements() as verbs:
        assert [poll(p, version=v).status_code for p, v in versions.items()] == [204, 204]
    assert verbs == ["SELECT"] * 6
    with statements() as verbs:
        assert host.status()["room_token"]
    assert set(verbs) == {"SELECT"}


def test_every_change_reaches_a_poll(host, waiting):
    for change in (
        lambda: host.do("reject", email=waiting.email),
        lambda: host.do("admit", email=waiting.email),
        lambda: waiting.join(display_name="Gustav"),
        lambda: host.patch(waiting_room_enabled=False),
        Person("third").join,
        lambda: waiting.do("leave"),
        lambda: host.do("end"),
    ):
        version = version_of(poll(host))
        change()
        assert poll(host, version=version).status_code == 200
