"""The page where staff paste a token. The token is neither stored nor logged."""

import json
import time
from datetime import UTC, datetime
from typing import Any

from django import forms
from django.http import HttpRequest, HttpResponse
from django.views.decorators.debug import sensitive_post_parameters, sensitive_variables

from keys.admin.access import Level, has_level, page, projects_of
from keys.credentials import bearer_value
from keys.models import ApiKey, Role
from tokens.token_keys import caller_by_id
from tokens.verification.authenticity import authenticate, usable
from tokens.verification.denial import DeniedError
from tokens.verification.unverified import decode, read_unverified
from tokens.verification.verdict import ACTIONS, AccessQuery, judge


class InspectForm(forms.Form):
    token = forms.CharField(widget=forms.Textarea(attrs={"rows": 6, "autocomplete": "off"}))
    action = forms.ChoiceField(choices=[(action, action) for action in ACTIONS])
    room = forms.CharField(label="In the room or channel", required=False, empty_value=None)
    participant = forms.CharField(label="As the person", required=False, empty_value=None)

    def clean_token(self) -> str:
        pasted: str = self.cleaned_data["token"]
        return "".join((bearer_value(pasted) or pasted).split()).strip("\"'")


def decoded(token: str) -> dict[str, str]:
    header, claims = decode(token)
    parts = {"header": header, "claims": claims}
    return {name: json.dumps(part, indent=2, ensure_ascii=False) for name, part in parts.items()}


@sensitive_post_parameters()
@sensitive_variables()
def inspect(request: HttpRequest) -> HttpResponse:
    form = InspectForm(request.POST if request.method == "POST" else None)
    findings: dict[str, Any] = {}
    if form.is_valid():
        try:
            _examine(request, findings, **form.cleaned_data)
        except DeniedError as denial:
            findings["denial"] = denial
    return page(request, "admin/tokens/inspect.html", "Inspect a token", form=form, found=findings)


def _examine(request: HttpRequest, findings: dict[str, Any], token: str, **asked: Any) -> None:
    """Fills `findings` step by step, so that a denial leaves what was learnt before it."""
    findings |= decoded(token)
    claimed, now = read_unverified(token), time.time()
    findings |= {
        "format": claimed.format.label,
        "token_id": claimed.token_id,
        "expires_at": datetime.fromtimestamp(claimed.registered.exp, UTC),
    }
    # A key of another team's project is treated exactly like one that does not exist.
    issuer = caller_by_id(claimed.key_id)
    if issuer is None or not projects_of(request).filter(pk=issuer.project.pk).exists():
        issuer = usable(None, now)
    role = claimed.stamp.role if claimed.stamp else None
    findings |= {
        "project": issuer.project,
        "may_revoke": has_level(request, Level.EDITOR, issuer.project.pk),
        "key": ApiKey.objects.filter(pk=issuer.key.pk).first(),
        "role": Role.objects.filter(project=issuer.project.pk, name=role or "").first(),
    }
    findings["access"] = judge(authenticate(token, issuer.project, now), AccessQuery(**asked))
