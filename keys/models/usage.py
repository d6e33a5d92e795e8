from django.db import models

from keys.models.api_key import ApiKey
from keys.models.project import Project


class UsageHour(models.Model):
    # The key implies the project, but charts would otherwise join every key.
    project = models.ForeignKey(Project, models.CASCADE, related_name="+", db_index=False)
    key = models.ForeignKey(ApiKey, models.CASCADE, related_name="usage", db_index=False)
    hour = models.DateTimeField(db_index=True)
    tokens = models.PositiveBigIntegerField(default=0)
    refusals = models.PositiveBigIntegerField(default=0)

    class Meta:
        constraints = (models.UniqueConstraint(name="usage_hour_once", fields=("key", "hour")),)
        indexes = (models.Index(name="usage_by_project", fields=("project", "hour")),)

    def __str__(self) -> str:
        return f"{self.tokens} tokens at {self.hour:%Y-%m-%d %H:00}"


class Refusal(models.Model):
    """One cause for which a key's requests were refused, and how often."""

    key = models.ForeignKey(ApiKey, models.CASCADE, related_name="refusals", db_index=False)
    code = models.CharField(max_length=40)
    message = models.CharField(max_length=400)
    count = models.PositiveBigIntegerField(default=0)
    last_address = models.GenericIPAddressField(null=True)
    last_at = models.DateTimeField(db_index=True)

    class Meta:
        ordering = ("-last_at",)
        constraints = (
            models.UniqueConstraint(name="refusal_cause_once", fields=("key", "code", "message")),
        )

    def __str__(self) -> str:
        return self.code


class KeyAddress(models.Model):
    """An address from which a key was used."""

    key = models.ForeignKey(ApiKey, models.CASCADE, related_name="addresses", db_index=False)
    address = models.GenericIPAddressField()
    requests = models.PositiveBigIntegerField()
    first_at = models.DateTimeField()
    last_at = models.DateTimeField()

    class Meta:
        ordering = ("-last_at", "-pk")
        constraints = (models.UniqueConstraint(name="key_address_once", fields=("key", "address")),)

    def __str__(self) -> str:
        return str(self.address)
