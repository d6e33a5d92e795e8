import time
from datetime import timedelta

import httpx
import pytest
import time_machine
from django.utils import timezone
from oidc_provider_mock import run_server_in_thread

from tests.meetings.people import Person, problem, result, session_token
from tests.support.api import ORIGIN, command, in_process, new_key, ok, refusal
from tests.support.processes import free_port

APP = "https://app.example.com"


def with_cookie(token, method="GET", path="/profile", **headers):
    return in_process().request(method, path, headers={"Cookie": f"session={token}", **headers})


@pytest.fixture
def provider(host, settings):
    with run_server_in_thread(require_nonce=True) as server:
        settings.OAUTH_ISSUER = f"http://127.0.0.1:{server.server_port}"
        settings.OAUTH_CLIENT_ID, settings.OAUTH_SECRET = "roomkey", "client-secret"
        settings.OAUTH_REDIRECT_URL = "http://testserver/login/callback"
        settings.AFTER_LOGIN_URL, settings.COOKIE_SECURE = f"{APP}/", False
        with httpx.Client(base_url=settings.OAUTH_ISSUER, trust_env=False) as http:
            yield http


def authorize(provider, browser, return_to="", tamper=None, **claims):
    """The callback URL that the provider sends this browser to."""
    provider.put("/users/u1", json={"email": "Ann@Example.com", "name": "Ann"} | claims)
    login = browser.get("/login", params={"returnTo": return_to})
    url = httpx.URL(login.headers["Location"])
    assert (login.status_code, url.params["code_challenge_method"]) == (303, "S256")
    return provider.post(url.copy_merge_params(tamper or {}), data={"sub": "u1"}).headers[
        "Location"
    ]


def test_signing_in_and_out(provider):
    browser = in_process()
    assert problem(browser.get("/session")) == (401, "UNAUTHORIZED")
    callback = authorize(provider, browser)
    assert problem(in_process().get(callback))[0] == 400
    cookie = browser.get(callback).headers["Set-Cookie"]
    assert all(part in cookie for part in ("HttpOnly", "SameSite=Lax", "Max-Age=2592000", "Path=/"))
    assert browser.get("/session").status_code == 200
    ann = "ann@example.com"
    assert result(browser.get("/profile")) == {"email": ann, "user_id": ann, "name": "Ann"}
    assert browser.get("/admin/").headers["Location"].startswith("/admin/login/")
    assert problem(browser.get(callback))[0] == 400
    assert browser.get("/logout").headers["Set-Cookie"].startswith("session=; ")
    assert browser.get("/session").status_code == 401


def test_state_expires(provider):
    browser = in_process()
    callback, cookies = authorize(provider, browser), dict(browser.cookies)
    with time_machine.travel(timezone.now() + timedelta(minutes=11)):
        sent = {"Cookie": f"roomkey_login={cookies['roomkey_login']}"}
        assert problem(in_process().get(callback, headers=sent))[0] == 400


@pytest.mark.parametrize(
    ("options", "status"),
    [({"email_verified": False}, 401), ({"email": ""}, 401), ({"tamper": {"nonce": "other"}}, 500)],
)
def test_a_doubtful_identity_is_refused(provider, options, status):
    browser = in_process()
    assert problem(browser.get(authorize(provider, browser, **options)))[0] == status
    assert "session" not in browser.cookies


def test_an_id_token_under_other_keys_is_refused(provider, settings):
    with run_server_in_thread() as other:
        settings.OAUTH_JWKS_URL = f"http://127.0.0.1:{other.server_port}/jwks"
        browser = in_process()
        assert problem(browser.get(authorize(provider, browser))) == (500, "INTERNAL_ERROR")


def test_explicit_urls_work_without_discovery(provider, settings):
    found = provider.get("/.well-known/openid-configuration").json()
    settings.OAUTH_AUTH_URL = found["authorization_endpoint"]
    settings.OAUTH_TOKEN_URL, settings.OAUTH_JWKS_URL = found["token_endpoint"], found["jwks_uri"]
    settings.OAUTH_ISSUER = ""
    browser = in_process()
    browser.get(authorize(provider, browser, name="", given_name="Ann", family_name="Lee"))
    assert result(browser.get("/profile"))["name"] == "Ann Lee"


def test_return_to_stays_on_allowed_origins(provider, settings):
    settings.ALLOWED_REDIRECT_URLS = ["https://other.example.com"]
    allowed = {" /meeting/a?b=1": f"{APP}/meeting/a?b=1", "https://other.example.com/x": None}
    refused = [
        "//evil.test",
        "/\\evil.test",
        "/\t/evil.test",
        f"{APP}@evil.test",
        f"{APP}:1/",
        "data:x",
    ]
    for return_to, expected in (allowed | dict.fromkeys(refused, f"{APP}/")).items():
        browser = in_process()
        location = browser.get(authorize(provider, browser, return_to)).headers["Location"]
        assert location == (expected or return_to)


def test_login_without_a_working_provider_is_an_enveloped_error(host, settings):
    assert problem(in_process().get("/login")) == (500, "INTERNAL_ERROR")
    settings.OAUTH_CLIENT_ID, settings.OAUTH_ISSUER = "a", f"http://127.0.0.1:{free_port()}"
    assert problem(in_process().get("/login")) == (500, "INTERNAL_ERROR")
    assert problem(in_process().get("/login/callback"))[0] == 400


def test_only_a_sound_sign_in_token_signs_in(host, backend):
    changes = [
        {"name": None},
        {"iat": None},
        {"iss": "x"},
        {"sub": 1},
        {"exp": int(time.time()) - 99},
    ]
    tokens = [session_token(host.email, **change) for change in changes]
    for token in (*tokens, host.join()["room_token"], host.key[:-2], backend.key):
        assert with_cookie(token, Authorization=f"Bearer {host.key}").status_code == 401
    assert with_cookie(f"; session={host.key}; session=junk").status_code == 200
    assert not backend.allows(host.key)


def test_cors_and_cookie_writes_are_for_listed_origins(host, settings):
    allow, join = "Access-Control-Allow-Origin", f"{host.path}/join"
    foreign = with_cookie(host.key, "POST", join, Origin=ORIGIN)
    assert problem(foreign) == (403, "FOREIGN_ORIGIN")
    assert allow not in foreign.headers
    assert with_cookie(host.key, "POST", join, Origin="http://testserver").status_code == 200
    assert host.post(join, headers={"Origin": ORIGIN}).status_code == 200
    settings.CORS_ALLOWED_ORIGIN = [ORIGIN]
    for reply in (
        with_cookie(host.key, "POST", join, Origin=ORIGIN),
        with_cookie("", "OPTIONS", join, Origin=ORIGIN),
    ):
        assert (reply.status_code, reply.headers[allow]) == (200, ORIGIN)
        assert reply.headers["Access-Control-Allow-Credentials"] == "true"


def test_an_app_with_its_own_login_gets_a_token_and_a_one_use_link(backend):
    made = ok(backend.post("/v1/sessions", {"email": "Ann@example.com", "returnTo": "/meeting/a"}))
    assert Person("ann", token=made["token"]).join()["email"] == "ann@example.com"
    followed = in_process().get(made["url"])
    assert followed.headers["Location"] == "/meeting/a"
    assert "Secure" in followed.headers["Set-Cookie"]
    assert problem(in_process().get(made["url"]))[0] == 400
    command("key", "revoke", backend.id)
    assert with_cookie(made["token"]).status_code == 401


def test_only_a_key_that_could_host_any_room_signs_people_in(backend, webpage):
    command("project", "create", "other")
    for key in (
        webpage,
        new_key(project="other"),
        new_key("--role", "speaker"),
        new_key("--channel", "a*"),
    ):
        assert refusal(key.post("/v1/sessions", {"email": "a@b.co"}))[0] == 403
    assert refusal(backend.post("/v1/sessions", {"email": "nobody"}))[2] == "email"
