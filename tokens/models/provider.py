from django.core.exceptions import ValidationError
from django.db import models
from django.db.models import Q

from keys.keyring import CiphertextField
from keys.models import ProjectSetting
from tokens.formats import FORMATS, LiveKit
from tokens.provider_urls import check_provider_url


def format_choices() -> list[tuple[str, str]]:
    return [(name, format.label) for name, format in FORMATS.items()]


class ProviderQuerySet(models.QuerySet["Provider"]):
    def controllable(self) -> "ProviderQuerySet":
        """Those through which Roomkey can reach people in a call."""
        return self.filter(format=LiveKit.name).exclude(secret="").exclude(url="", api_url="")


class Provider(ProjectSetting):
    format = models.CharField(max_length=30, choices=format_choices)
    url = models.CharField(
        "server URL",
        max_length=500,
        blank=True,
        help_text="Handed to clients with each token, such as wss://livekit.example.com.",
    )
    api_url = models.CharField(
        "API URL",
        max_length=500,
        blank=True,
        help_text="Where Roomkey reaches the server, if not at the server URL.",
    )
    key_id = models.CharField("vendor's key id", max_length=200, blank=True)
    secret = CiphertextField()
    # A JSON object of key id to secret: LiveKit re-issues tokens under any of its keys.
    other_keys = CiphertextField()
    is_default = models.BooleanField("default", default=False)
    accept_wider = models.BooleanField(
        "accept wider tokens",
        default=False,
        help_text="Mint even when this format cannot enforce a limit of the role.",
    )

    objects = ProviderQuerySet.as_manager()

    class Meta:
        ordering = ("project_id", "format")
        constraints = (
            models.UniqueConstraint(name="provider_once_a_format", fields=("project", "format")),
            models.UniqueConstraint(
                name="provider_one_default", fields=("project",), condition=Q(is_default=True)
            ),
            models.CheckConstraint(
                name="provider_key_id_has_a_secret",
                condition=Q(key_id="") | ~Q(secret=""),
                violation_error_message="A key id needs its secret.",
            ),
        )

    def __str__(self) -> str:
        return f"{self.format} for {self.project}"

    def clean(self) -> None:
        for name in ("url", "api_url"):
            try:
                if url := getattr(self, name):
                    check_provider_url(url)
            except ValueError as error:
                raise ValidationError({name: str(error)}) from None
        format = FORMATS.get(self.format)
        if self.secret and not self.key_id and format and format.names_signer:
            raise ValidationError({"key_id": "A secret needs the key id that goes with it."})
