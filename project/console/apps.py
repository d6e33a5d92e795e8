from django.contrib import admin
from django.contrib.admin import apps


class ConsoleConfig(apps.AdminConfig):
    default_site = "project.console.site.ConsoleSite"

    def ready(self) -> None:
        super().ready()
        from django.contrib.auth.models import Group, User
        from django_otp.plugins.otp_totp.models import TOTPDevice

        from project.console.accounts import AccountAdmin

        # Memberships decide access, not groups; and a device's page would show its secret.
        admin.site.unregister([Group, TOTPDevice, User])
        admin.site.register(User, AccountAdmin)
