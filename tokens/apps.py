from importlib import import_module

from django.apps import AppConfig


class TokensConfig(AppConfig):
    name = "tokens"
    verbose_name = "Tokens"

    def ready(self) -> None:
        import_module("tokens.services.revocations")
        import_module("tokens.livekit.patrol")
