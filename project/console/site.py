from django.contrib import admin


class ConsoleSite(admin.AdminSite):
    site_header = site_title = "Roomkey"
    site_url = None

    def __init__(self, name: str = "admin") -> None:
        super().__init__(name)
        # It would bypass the services, and with them the audit log.
        self.disable_action("delete_selected")
