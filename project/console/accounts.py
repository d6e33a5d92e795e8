"""Staff accounts, which only superusers manage."""

from collections.abc import Callable
from functools import partial
from typing import Any

from axes.utils import reset
from django.contrib import admin, messages
from django.contrib.auth.admin import UserAdmin
from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse

from keys import audit
from keys.admin.access import is_superuser
from keys.audit import Actor
from project.console import two_factor


def audited_password_change(
    request: HttpRequest, user: Any, view: Callable[[HttpRequest], HttpResponse]
) -> HttpResponse:
    with transaction.atomic():
        before = audit.snapshot(User.objects.get(pk=user.pk))
        response = view(request)
        stored = User.objects.get(pk=user.pk)
        audit.record(Actor.of(request), "changed", stored, before, audit.snapshot(stored))
    return response


class AccountAdmin(UserAdmin):  # type: ignore[type-arg]
    actions = ("unlock", "remove_two_factor")
    list_display = ("username", "email", "is_active", "is_superuser", "last_login")
    list_filter = ("is_active", "is_superuser")
    filter_horizontal = ()
    fieldsets = (
        (None, {"fields": ("username", "password", "email")}),
        (
            "Access",
            {
                "fields": ("is_active", "is_superuser"),
                "description": "Anyone else sees only the projects of which they are a member.",
            },
        ),
    )
    add_fieldsets = ((None, {"fields": ("username", "password1", "password2")}),)

    def has_module_permission(self, request: HttpRequest, obj: User | None = None) -> bool:
        return is_superuser(request)

    has_view_permission = has_add_permission = has_change_permission = has_module_permission

    def has_delete_permission(self, request: HttpRequest, obj: User | None = None) -> bool:
        # Deactivating keeps the name, which the audit log refers to.
        return False

    def get_readonly_fields(self, request: HttpRequest, obj: User | None = None) -> list[str]:
        # Only another superuser can demote one, so one always remains.
        return ["is_active", "is_superuser"] if obj == request.user else []

    def save_model(self, request: HttpRequest, obj: User, form: Any, change: bool) -> None:
        obj.is_staff = True
        audit.save(obj, Actor.of(request))

    def user_change_password(self, request: HttpRequest, id: str, form_url: str = "") -> Any:
        view = partial(super().user_change_password, id=id, form_url=form_url)
        user = self.get_object(request, id)
        return audited_password_change(request, user, view) if user else view(request)

    @admin.action(description="Unlock after failed sign-ins", permissions=["change"])
    def unlock(self, request: HttpRequest, selected: QuerySet[User]) -> None:
        for user in selected:
            unlock_account(user, Actor.of(request))
        messages.success(request, "Unlocked.")

    @admin.action(description="Remove two-factor sign-in", permissions=["change"])
    def remove_two_factor(self, request: HttpRequest, selected: QuerySet[User]) -> None:
        for user in selected:
            two_factor.remove(user, Actor.of(request))
        messages.success(request, "Two-factor sign-in is removed.")


@transaction.atomic
def unlock_account(user: User, actor: Actor) -> None:
    reset(username=user.username)
    audit.record(actor, "unlocked", user)
