from typing import Any

from django import forms
from django.contrib import admin, messages
from django.db.models import QuerySet
from django.http import HttpRequest
from django.urls import URLPattern

from keys.admin.access import ProjectFilter, ScopedAdmin
from keys.audit import Actor
from keys.plumbing.errors import ApiError
from tokens.admin.inspector import inspect
from tokens.models import Revocation
from tokens.services import revocations

_TARGET = ("token_id", "participant_id", "room_id")


class RevocationForm(forms.ModelForm[Revocation]):
    block_for = forms.TypedChoiceField(
        label="Block the person",
        help_text="A blocked person gets no new token either.",
        coerce=int,
        required=False,
        empty_value=None,
        choices=(
            ("", "No"),
            (600, "For 10 minutes"),
            (3600, "For 1 hour"),
            (24 * 3600, "For 1 day"),
            (30 * 24 * 3600, "For 30 days"),
            (revocations.MAX_BLOCK, "For 10 years"),
        ),
    )

    def clean(self) -> dict[str, Any]:
        data = self.cleaned_data
        draft = Revocation(**{name: data.get(name, "") for name in _TARGET})
        try:
            revocations.check_target(draft, data.get("block_for"))
        except ApiError as error:
            raise forms.ValidationError(error.message) from None
        return super().clean() or data


@admin.register(Revocation)
class RevocationAdmin(ScopedAdmin[Revocation]):
    offers = frozenset({"add"})
    form = RevocationForm
    actions = ("lift_blocks",)
    list_display = ("__str__", "project", "blocked_until", "reason", "created_by", "created_at")
    list_filter = (ProjectFilter,)
    list_select_related = ("project",)
    search_fields = _TARGET

    def get_urls(self) -> list[URLPattern]:
        return [self.route("inspect/", inspect), *super().get_urls()]

    def get_fieldsets(self, request: HttpRequest, obj: Revocation | None = None) -> Any:
        if obj:
            details = ("blocked_until", "only_patterns", "spared_roles", "created_by", "created_at")
            return ((None, {"fields": ("project", *_TARGET, "reason", *details)}),)
        how = (
            "Name a token alone, or a person, a room, or a person in a room. Matching tokens "
            "issued until now stop working; one that is minted later works."
        )
        fields = ("project", *_TARGET, "block_for", "reason")
        return ((None, {"fields": fields, "description": how}),)

    def save_model(self, request: HttpRequest, obj: Revocation, form: Any, change: bool) -> None:
        revocations.revoke(obj, Actor.of(request), form.cleaned_data["block_for"])

    @admin.action(description="Lift selected blocks", permissions=["write"])
    def lift_blocks(self, request: HttpRequest, selected: QuerySet[Revocation]) -> None:
        blocks = self.writable(request, selected).filter(is_block=True)
        lifted = sum(revocations.lift_block(block, Actor.of(request)) for block in blocks)
        messages.success(request, f"Blocks lifted: {lifted}. Earlier tokens stay revoked.")
