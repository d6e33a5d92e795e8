"""Requests that people can paste into a shell or a program."""

import json
import shlex
from collections.abc import Mapping
from typing import Any

from django.http import HttpRequest
from django.urls import NoReverseMatch, reverse

from keys import patterns
from keys.models import ApiKey
from keys.origins import ANY_ORIGIN

SAMPLE_BODY = {"role": "speaker", "roomId": "standup", "participantId": "alice"}
_PYTHON = """\
import os, requests

reply = requests.post(
    "{url}",
    headers={headers},
    json={body},
    timeout=5,
)
reply.raise_for_status()
print(reply.json()["token"])"""
_NODE = """\
const reply = await fetch("{url}", {{
  method: "POST",
  headers: {headers},
  body: JSON.stringify({body}),
}});
if (!reply.ok) throw new Error(await reply.text());
const {{ token, url, roomId, participantId }} = await reply.json();
console.log(token);"""


def mint_url(request: HttpRequest) -> str:
    """Wherever the project has put the route that mints."""
    try:
        return request.build_absolute_uri(reverse("tokens:mint"))
    except NoReverseMatch:
        return request.build_absolute_uri("/v1/tokens")


def curl(
    url: str,
    key: str,
    body: Mapping[str, Any],
    origin: str | None = None,
    line_break: str = " \\\n  ",
    needs_sign_in: bool = False,
) -> str:
    """`key` is a Bearer value, or a shell variable such as $ROOMKEY_KEY."""
    parts = [f"curl {shlex.quote(url)}", f'-H "Authorization: Bearer {key}"']
    if needs_sign_in:
        parts.append('-H "X-User-Token: $USER_TOKEN"')
    if origin:
        parts.append(f"-H {shlex.quote(f'Origin: {origin}')}")
    return line_break.join([*parts, f"-d {shlex.quote(json.dumps(body, ensure_ascii=False))}"])


def curl_for(url: str, key: ApiKey, body: Mapping[str, Any], value: str | None = None) -> str:
    """Without `value`, a secret key is written as a variable."""
    return curl(
        url,
        value or key.public_value or "$ROOMKEY_KEY",
        body,
        sample_origin(key),
        needs_sign_in=bool(key.identity_provider_id),
    )


def examples(
    url: str, key: ApiKey, value: str, body: Mapping[str, Any] | None = None
) -> dict[str, str]:
    """A request that `key` may make, by language."""
    body, origin = body or sample_body(key), sample_origin(key)
    as_json = json.dumps(body, ensure_ascii=False)
    if origin:
        python_headers = json.dumps(
            {"Authorization": f"Bearer {key.public_value}", "Origin": origin}
        )
        node_headers = python_headers
    else:
        python_headers = """{"Authorization": "Bearer " + os.environ["ROOMKEY_KEY"]}"""
        node_headers = "{ Authorization: `Bearer ${process.env.ROOMKEY_KEY}` }"
    # A browser sets Origin by itself.
    in_a_page = json.dumps({"Authorization": f"Bearer {key.public_value}"})
    if key.identity_provider_id:
        in_a_page = f'{in_a_page[:-1]}, "X-User-Token": userToken}}'
        code = _NODE.format(url=url, headers=in_a_page, body=as_json)
        about = "// userToken is the person's sign-in token. Get it anew for each request."
        return {"Browser": f"{about}\n{code}", "curl": curl_for(url, key, body, value)}
    return {
        **({"Browser": _NODE.format(url=url, headers=in_a_page, body=as_json)} if origin else {}),
        "curl": curl_for(url, key, body, value),
        "Python": _PYTHON.format(url=url, headers=python_headers, body=as_json),
        "Node": _NODE.format(url=url, headers=node_headers, body=as_json),
    }


def sample_body(key: ApiKey) -> dict[str, str]:
    body = dict(SAMPLE_BODY, role=str(key.default_role))
    if not patterns.compiled(tuple(key.channel_patterns)).matches(body["roomId"]):
        body["roomId"] = patterns.example(key.channel_patterns[0], body["roomId"])
    if key.is_publishable:
        del body["participantId"]
    if key.identity_provider_id:
        del body["role"]
    return body


def sample_origin(key: ApiKey) -> str | None:
    if not key.is_publishable:
        return None
    entry: str = key.allowed_origins[0]
    if entry == ANY_ORIGIN:
        return "https://app.example.com"
    return entry.replace("://*.", "://app.").replace(":*", ":3000")
