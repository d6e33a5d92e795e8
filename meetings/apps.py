from importlib import import_module

from django.apps import AppConfig


class MeetingsConfig(AppConfig):
    name = "meetings"

    def ready(self) -> None:
        from meetings.service_key import ROOM_OWNER
        from tokens import room_owners

        room_owners.register(ROOM_OWNER)
        import_module("meetings.signin.tickets")
