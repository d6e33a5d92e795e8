from django import forms

from meetings.models import MAX_ID_LENGTH, MAX_NAME_LENGTH


def _password(label: str, autocomplete: str) -> forms.CharField:
    widget = forms.PasswordInput(attrs={"autocomplete": autocomplete})
    return forms.CharField(label=label, required=False, strip=False, max_length=1000, widget=widget)


class NewMeetingForm(forms.Form):
    meeting_id = forms.CharField(
        label="Meeting id (optional)", required=False, empty_value=None, max_length=MAX_ID_LENGTH
    )
    password = _password("Password (optional)", "new-password")
    waiting_room_enabled = forms.BooleanField(
        label="Waiting room", label_suffix="", required=False, initial=True
    )
    allow_guests = forms.BooleanField(
        label="Guests without an account may ask to join", label_suffix="", required=False
    )


class JoinForm(forms.Form):
    name = forms.CharField(
        label="Your name",
        max_length=MAX_NAME_LENGTH,
        widget=forms.TextInput(attrs={"autofocus": True, "autocomplete": "name"}),
    )
    password = _password("Meeting password", "off")
    # Signed proof that the password was given, kept by the page that waits for the host.
    proof = forms.CharField(required=False, widget=forms.HiddenInput)
