from importlib import import_module
from typing import Any

import django_stubs_ext
from django.apps import AppConfig
from django.core import checks
from django.core.signals import request_started

from keys.conf import app_settings
from keys.plumbing import background

# Lets annotations such as ModelAdmin[Role] work at run time.
django_stubs_ext.monkeypatch()


class KeysConfig(AppConfig):
    name = "keys"
    verbose_name = "Access"
    default_auto_field = "django.db.models.BigAutoField"

    def ready(self) -> None:
        import_module("keys.usage")
        checks.register(check_encryption_keys, "roomkey")
        request_started.connect(background.start_when_serving)


def check_encryption_keys(**_: Any) -> list[checks.CheckMessage]:
    if app_settings().encryption_keys or app_settings().encryption_keys_path:
        return []
    cure = "Set it to a long random string, such as the output of: openssl rand -hex 32"
    return [checks.Error("The setting ROOMKEY_ENCRYPTION_KEYS is missing.", cure, id="keys.E001")]
