"""The Python and JavaScript examples of the docs, each inside the least app that can hold it."""

import json
import subprocess
import sys

import pytest

from tests.identity.app import App, set_idp
from tests.livekit.conftest import connect_provider
from tests.support.manual import DOCUMENTED_URL, examples
from tests.support.processes import Daemon, free_port, npm_file, program
from tests.support.server import Roomkey

DJANGO_APP = """
import os, sys, types
from django.conf import settings
from django.core.management import execute_from_command_line
from django.http import HttpResponse
from django.template import RequestContext, Template
from django.urls import path

settings.configure(
    SECRET_KEY="s", ROOT_URLCONF=__name__, ALLOWED_HOSTS=["*"],
    MIDDLEWARE=["django.middleware.csrf.CsrfViewMiddleware", "__main__.signed_in"],
    TEMPLATES=[{"BACKEND": "django.template.backends.django.DjangoTemplates"}],
    ROOMKEY_URL=os.environ["ROOMKEY_URL"], ROOMKEY_KEY=os.environ["ROOMKEY_KEY"],
)

def signed_in(respond):
    def middleware(request):
        request.user = types.SimpleNamespace(pk=7, is_staff=False, is_authenticated=True)
        return respond(request)
    return middleware

def page(request):
    return HttpResponse(Template("{% csrf_token %}").render(RequestContext(request)))

EXAMPLE
urlpatterns = [path("", page), path("rooms/<room>/token", room_token)]
execute_from_command_line(["app", "runserver", "--noreload", f"127.0.0.1:{os.environ['PORT']}"])
"""
EXPRESS_APP = """
import express from "express";
const app = express();
const requireLogin = (req, res, next) => { req.user = { id: 7 }; next(); };
app.get("/", (req, res) => res.send("A page"));
EXAMPLE
app.listen(process.env.PORT, "127.0.0.1");
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Roomkey(tmp_path_factory.mktemp("manual"), migrated=True) as started:
        connect_provider(started, "--url", "ws://127.0.0.1:9")
        yield started


def as_module(code):
    return [program("node"), "--input-type=module", "-e", code]


def test_a_page_gets_a_token_through_either_backend(server, new_tab, tmp_path):
    [view], (route, in_the_page) = (
        examples("docs/token-provider.md", each) for each in ("python", "js")
    )
    tab, packages = new_tab(), npm_file("express").parent
    for command in (
        [sys.executable, "-c", DJANGO_APP.replace("EXAMPLE", view)],
        as_module(EXPRESS_APP.replace("EXAMPLE", route)),
    ):
        port = free_port()
        env = {"ROOMKEY_URL": server.url, "ROOMKEY_KEY": server.api().key, "PORT": str(port)}
        with Daemon(command, port, tmp_path / "app.log", env=env, cwd=packages.parent):
            tab.goto(f"http://127.0.0.1:{port}/")
            tab.add_script_tag(content=in_the_page)
            verdict = server.api().verify(tab.evaluate("getToken('standup')")["token"])
        assert [verdict[name] for name in ("format", "participantId", "role")] == [
            "livekit",
            "7",
            "speaker",
        ]


def test_livekits_client_gets_a_token_alone_and_with_a_sign_in(server, tmp_path):
    with App() as app:
        set_idp(tmp_path, app.definition(), run=server.run)
        session = json.dumps({"data": {"session": {"access_token": app.sign_in()}}})
        for page, options, room in (
            ("livekit", (), "public-lobby"),
            ("supabase", ("--idp", "app", "--channel", "private-*"), "private-book-club"),
        ):
            key = server.create_key("--origin", "*", *options, kind="publishable")["key"]
            [code] = examples(f"docs/{page}.md", "js")
            code = code.replace(DOCUMENTED_URL, server.url).replace("pk_live_…", key)
            supabase = f"const supabase = {{auth: {{getSession: async () => ({session})}}}};"
            command = as_module(f"{supabase}{code}console.log(participantToken);")
            done = subprocess.run(command, cwd=npm_file("").parent, capture_output=True, text=True)
            assert server.api().verify(done.stdout.strip())["roomId"] == room, done.stderr
        app.shutdown()
