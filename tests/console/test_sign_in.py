import base64
from datetime import timedelta

import pytest
import time_machine
from django.contrib.auth.models import User
from django.test import Client
from django.utils import timezone
from django_otp.oath import totp

from keys.models import AuditEvent
from tests.support.api import command

PASSWORD = "correct horse battery"
ENROL = "/admin/two-factor/"


@pytest.fixture
def staff(db):
    return User.objects.create_user("staff", password=PASSWORD, is_staff=True)


def sign_in(password=PASSWORD, code="", address="127.0.0.1"):
    client = Client(REMOTE_ADDR=address)
    client.page = client.post(
        "/admin/login/", {"username": "staff", "password": password, "code": code}
    )
    return client


def is_in(client):
    return client.get("/admin/").status_code == 200


def later(**delta):
    return time_machine.travel(timezone.now() + timedelta(**delta))


def enrol(client):
    key = base64.b32decode(client.get(ENROL).context["secret"])
    assert client.post(ENROL, {"code": f"{totp(key):06}"}).status_code == 302
    return lambda: f"{totp(key):06}"


def test_repeated_failures_lock_the_account_for_that_address(staff):
    assert staff.password.startswith("argon2")
    assert [sign_in("wrong").page.status_code for _ in range(5)] == [200] * 4 + [429]
    assert not is_in(sign_in())
    assert is_in(sign_in(address="127.0.0.2"))
    command("staff", "unlock", "staff")
    assert is_in(sign_in())


def test_failures_from_one_ipv6_network_count_together(staff):
    for host in range(8):
        sign_in("wrong", address=f"2001:db8:0:1::{host}")
    assert not is_in(sign_in(address="2001:db8:0:1::99"))
    assert is_in(sign_in(address="2001:db8:0:2::1"))


def test_once_enrolled_a_password_is_not_enough(staff):
    client, other_session = sign_in(), sign_in()
    code = enrol(client)
    assert is_in(client)
    assert "secret" not in client.get(ENROL).context
    assert not is_in(other_session)
    assert other_session.get(ENROL).url.startswith("/admin/login/")
    assert "current code" in sign_in().page.text
    with later(seconds=60):
        assert is_in(sign_in(code=code()))
        assert not is_in(sign_in(code=code()))
    with later(seconds=120):
        client.post(ENROL, {"code": code()})
    assert is_in(sign_in())
    assert [e.action for e in AuditEvent.objects.all()] == ["removed TOTP", "enrolled TOTP"]


def test_wrong_codes_count_towards_the_lock(staff):
    enrol(sign_in())
    assert [sign_in(code="000000").page.status_code for _ in range(5)][-1] == 429
    command("staff", "unlock", "staff", "--remove-totp")
    assert is_in(sign_in())


def test_the_operator_can_require_it(staff, project, settings):
    settings.REQUIRE_TOTP = True
    User.objects.update(is_superuser=True)
    client = sign_in()
    assert client.get("/admin/keys/apikey/", follow=True).request["PATH_INFO"] == ENROL
    assert "Sign in to meet" in client.get("/").text
    enrol(client)
    assert is_in(client)


def test_a_superuser_adds_accounts_and_each_change_is_audited(admin_client):
    passwords = {"password1": PASSWORD, "password2": PASSWORD}
    admin_client.post("/admin/auth/user/add/", {"username": "staff", **passwords})
    client = sign_in()
    assert "no project yet" in client.get("/admin/").text
    changed = {
        "old_password": PASSWORD,
        "new_password1": "a" + PASSWORD,
        "new_password2": "a" + PASSWORD,
    }
    client.post("/admin/password_change/", changed)
    admin_client.post(
        f"/admin/auth/user/{User.objects.get(username='staff').pk}/password/", passwords
    )
    events = [(event.actor, event.after["password"]) for event in AuditEvent.objects.all()]
    assert events == [("admin", "(hidden)"), ("staff", "(hidden)"), ("admin", "(hidden)")]
