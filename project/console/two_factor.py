"""TOTP for staff: the sign-in form's code, and the page where anyone enrols."""

import base64
from typing import Any, cast

import django_otp
import segno
from django import forms
from django.conf import settings
from django.contrib import messages
from django.contrib.admin.forms import AdminAuthenticationForm
from django.contrib.auth.models import User
from django.contrib.auth.signals import user_login_failed
from django.db import transaction
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django_otp.plugins.otp_totp.models import TOTPDevice

from keys import audit
from keys.admin.access import page
from keys.audit import Actor

_WRONG_CODE = "Enter the current code from your authenticator app."


def is_enrolled(user: Any) -> bool:
    return bool(TOTPDevice.objects.filter(user=user.pk, confirmed=True).exists())


def is_satisfied(user: Any) -> bool:
    """Whether this session has shown all that its account needs."""
    return bool(user.is_verified()) or not (settings.REQUIRE_TOTP or is_enrolled(user))


@transaction.atomic
def remove(user: User, actor: Actor) -> None:
    if TOTPDevice.objects.filter(user=user).delete()[0]:
        audit.record(actor, "removed TOTP", user)


@transaction.atomic
def _accepting(user: Any, code: str, *, confirmed: bool) -> Any:
    """The device that accepts `code`. The lock keeps a code from being used twice."""
    devices = TOTPDevice.objects.select_for_update().filter(user=user.pk, confirmed=confirmed)
    return next((device for device in devices if code and device.verify_token(code)), None)


class CodeField(forms.CharField):
    widget = forms.TextInput(attrs={"autocomplete": "one-time-code", "inputmode": "numeric"})

    def to_python(self, value: Any) -> str:
        return (super().to_python(value) or "").replace(" ", "")


class LoginForm(AdminAuthenticationForm):
    code = CodeField(label="Two-factor code, if you use one", required=False)

    def clean(self) -> dict[str, Any]:
        data = super().clean()
        user: Any = self.get_user()
        if user and is_enrolled(user):
            # django-otp marks the session as verified when it finds this on the user.
            user.otp_device = _accepting(user, data.get("code", ""), confirmed=True)
            if user.otp_device is None:
                credentials = {"username": user.get_username()}
                user_login_failed.send(__name__, credentials=credentials, request=self.request)
                raise forms.ValidationError(_WRONG_CODE)
        return data


class CodeForm(forms.Form):
    code = CodeField(label="Code from the app")


def enrolment(request: HttpRequest) -> HttpResponse:
    user = cast(User, request.user)
    enrolled = is_enrolled(user)
    form = CodeForm(request.POST if request.method == "POST" else None)
    if form.is_valid():
        if device := _accepting(user, form.cleaned_data["code"], confirmed=enrolled):
            return _switch(request, user, None if enrolled else device)
        form.add_error("code", _WRONG_CODE)
    context: dict[str, Any] = {"enrolled": enrolled, "required": settings.REQUIRE_TOTP}
    if not enrolled:
        draft = TOTPDevice.objects.filter(user=user).first()
        draft = draft or TOTPDevice.objects.create(user=user, name="app", confirmed=False)
        context["qr"] = segno.make(draft.config_url).svg_data_uri(scale=4, light="white")
        context["secret"] = base64.b32encode(draft.bin_key).decode()
    return page(request, "console/two_factor.html", "Two-factor sign-in", form=form, **context)


@transaction.atomic
def _switch(request: HttpRequest, user: User, new_device: Any) -> HttpResponse:
    if new_device:
        new_device.confirmed = True
        new_device.save()
        django_otp.login(request, new_device)
        audit.record(Actor.of(request), "enrolled TOTP", user)
    else:
        remove(user, Actor.of(request))
    messages.success(request, f"Two-factor sign-in is {'on' if new_device else 'off'}.")
    return redirect("admin:index")
