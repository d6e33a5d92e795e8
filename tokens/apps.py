from importlib import import_module

from django.apps import AppConfig

from keys import patterns
from keys.vendor_services import SERVICES


class TokensConfig(AppConfig):
    name = "tokens"
    verbose_name = "Tokens"
    default_auto_field = "django.db.models.BigAutoField"

    def ready(self) -> None:
        from tokens.vendors import FORMATS

        for format in FORMATS.values():
            patterns.reserve(*format.reserved_prefixes)
            SERVICES.update(
                {f"{format.name}:{name}": what for name, what in format.services.items()}
            )
        # These hold the jobs and the signal receivers.
        import_module("tokens.services.revocations")
        import_module("tokens.revocation.patrol")
