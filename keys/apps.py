from importlib import import_module

from django.apps import AppConfig


class KeysConfig(AppConfig):
    name = "keys"
    verbose_name = "Access"

    def ready(self) -> None:
        import_module("keys.usage")
