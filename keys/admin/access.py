"""Who sees and changes what in the admin. Every model admin builds on ScopedAdmin."""

from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

from django import forms
from django.contrib import admin, messages
from django.contrib.admin.options import IncorrectLookupParameters
from django.contrib.admin.utils import unquote
from django.contrib.admin.views.main import ChangeList
from django.core.exceptions import PermissionDenied, ValidationError
from django.db import DataError, IntegrityError, models
from django.db.models import QuerySet
from django.forms.widgets import Script
from django.http import Http404, HttpRequest, HttpResponse, HttpResponseRedirect
from django.template.response import TemplateResponse
from django.urls import URLPattern, path, reverse
from django.utils.http import urlencode
from django.utils.text import capfirst

from keys import audit
from keys.admin.fields import ListAsText, list_formfield
from keys.admin.guards import GuardedForm, version_of
from keys.audit import Actor
from keys.models import Membership, Project
from keys.models.fields import TextListField

Level = Membership.Level
M = TypeVar("M", bound=models.Model)


def is_superuser(request: HttpRequest) -> bool:
    return bool(getattr(request.user, "is_superuser", False))


def projects_of(request: HttpRequest, level: int = Level.VIEWER) -> QuerySet[Project]:
    if is_superuser(request):
        return Project.objects.all()
    return Project.objects.filter(pk__in=[pk for pk, at in _levels(request).items() if at >= level])


def has_level(request: HttpRequest, level: int, project_pk: int | None = None) -> bool:
    """In that project, or in any when none is given."""
    levels = _levels(request)
    held = levels.get(project_pk, 0) if project_pk else max(levels.values(), default=0)
    return is_superuser(request) or held >= level


def _levels(request: HttpRequest) -> dict[int, int]:
    # A page asks dozens of times, so the answer is kept on the request.
    if "_project_levels" not in vars(request):
        memberships = Membership.objects.filter(user=request.user.pk or 0)
        vars(request)["_project_levels"] = dict(memberships.values_list("project", "level"))
    levels: dict[int, int] = vars(request)["_project_levels"]
    return levels


def page(request: HttpRequest, template: str, title: str, **context: Any) -> TemplateResponse:
    context = {**admin.site.each_context(request), "title": title, **context}
    return TemplateResponse(request, template, context)


class ProjectFilter(admin.SimpleListFilter):
    title = parameter_name = "project"

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, str]]:
        return list(projects_of(request).values_list("slug", "slug"))

    def queryset(self, request: HttpRequest, queryset: QuerySet[M]) -> QuerySet[M]:
        return queryset.filter(project__slug=self.value()) if self.value() else queryset


class ScopedAdmin(admin.ModelAdmin[M]):
    """Shows the rows of the user's projects, and lets `write_level` and above change them."""

    write_level: ClassVar[int] = Level.EDITOR
    offers: ClassVar[frozenset[str]] = frozenset({"add", "change", "delete"})
    project_field: ClassVar[str] = "project_id"
    fixed_fields: ClassVar[tuple[str, ...]] = ("project",)
    extra_lookups: ClassVar[tuple[str, ...]] = ()
    show_full_result_count = False
    show_facets = admin.ShowFacets.NEVER
    list_per_page = 50

    class Media:
        css: ClassVar = {"all": ["console/console.css"]}
        js = (Script("console/console.js", defer=True),)

    def get_actions(self, request: HttpRequest) -> dict[str, Any]:
        actions = super().get_actions(request)
        # It would bypass the services, and with them the audit log.
        actions.pop("delete_selected", None)
        return actions

    def get_queryset(self, request: HttpRequest) -> QuerySet[M]:
        rows = super().get_queryset(request)
        if is_superuser(request):
            return rows
        return rows.filter(**{f"{self.project_field}__in": list(_levels(request))})

    def may_write(self, request: HttpRequest, obj: M | None = None) -> bool:
        return has_level(request, self.write_level, getattr(obj, self.project_field, None))

    def has_module_permission(self, request: HttpRequest) -> bool:
        return True

    def has_view_permission(self, request: HttpRequest, obj: M | None = None) -> bool:
        return has_level(request, Level.VIEWER, getattr(obj, self.project_field, None))

    def has_write_permission(self, request: HttpRequest) -> bool:
        """For actions, as `permissions=["write"]`."""
        return self.may_write(request)

    def has_add_permission(self, request: HttpRequest) -> bool:
        return "add" in self.offers and self.may_write(request)

    def has_change_permission(self, request: HttpRequest, obj: M | None = None) -> bool:
        return "change" in self.offers and self.may_write(request, obj)

    def has_delete_permission(self, request: HttpRequest, obj: M | None = None) -> bool:
        return "delete" in self.offers and self.may_write(request, obj)

    def writable(self, request: HttpRequest, rows: QuerySet[M]) -> QuerySet[M]:
        """An action's rows. One that the user may only view refuses the whole action."""
        allowed = {f"{self.project_field}__in": projects_of(request, self.write_level)}
        if rows.exclude(**allowed).exists():
            raise PermissionDenied
        return rows

    def find(self, request: HttpRequest, object_id: str, *, to_write: bool = True) -> M:
        if (obj := self.get_object(request, unquote(object_id))) is None:
            raise Http404
        if to_write and not self.may_write(request, obj):
            raise PermissionDenied
        return obj

    def route(self, pattern: str, view: Callable[..., HttpResponse]) -> URLPattern:
        name = f"{self.opts.app_label}_{self.opts.model_name}_{view.__name__.removesuffix('_view')}"
        return path(pattern, self.admin_site.admin_view(view), name=name)

    def to_list(self) -> HttpResponseRedirect:
        name = f"admin:{self.opts.app_label}_{self.opts.model_name}_changelist"
        return HttpResponseRedirect(reverse(name))

    def lookup_allowed(self, lookup: str, value: str, request: HttpRequest | None = None) -> bool:
        # Django would let a typed URL probe any column, ciphertexts and hashes included.
        custom = (getattr(each, "parameter_name", None) for each in self.list_filter)
        field, _, comparison = lookup.partition("__")
        by_field = field in self.list_filter and comparison in ("", "exact", "gte", "lt")
        return by_field or lookup in (*custom, *self.extra_lookups)

    def get_changelist_instance(self, request: HttpRequest) -> ChangeList:
        try:
            return super().get_changelist_instance(request)
        except (OverflowError, DataError) as error:
            raise IncorrectLookupParameters(error) from None

    def formfield_for_dbfield(
        self, db_field: "models.Field[Any, Any]", request: HttpRequest, **kwargs: Any
    ) -> forms.Field | None:
        if isinstance(db_field, TextListField):
            return list_formfield(db_field)
        if db_field.name == "project":
            projects = projects_of(request, self.write_level)
            only = list(projects[:2])
            return forms.ModelChoiceField(projects, initial=only[0] if len(only) == 1 else None)
        return super().formfield_for_dbfield(db_field, request, **kwargs)

    def get_form(
        self, request: HttpRequest, obj: M | None = None, change: bool = False, **kwargs: Any
    ) -> "type[forms.ModelForm[M]]":
        form = super().get_form(request, obj, change, **kwargs)
        extras: dict[str, Any] = {"stored": obj, "version": version_of(obj)} if obj else {}
        if obj and not self.has_change_permission(request, obj):
            lists = (f.name for f in self.opts.fields if isinstance(f, models.JSONField))
            extras |= {name: forms.Field(widget=ListAsText, required=False) for name in lists}
        form = type(form.__name__, (GuardedForm, form), extras)
        # Disabled and not read-only, so that constraints which involve them are checked.
        for name in form.base_fields.keys() & self.fixed_fields if obj else ():
            form.base_fields[name].disabled = True
        return form

    def changelist_view(self, request: HttpRequest, extra_context: Any = None) -> HttpResponse:
        return super().changelist_view(request, {"title": capfirst(self.opts.verbose_name_plural)})

    def changeform_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        return self._reporting(super().changeform_view, request, *args, **kwargs)

    def delete_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        return self._reporting(super().delete_view, request, *args, **kwargs)

    def _reporting(
        self, view: Callable[..., HttpResponse], request: HttpRequest, *args: Any, **kwargs: Any
    ) -> HttpResponse:
        """Forms catch bad input; this reports a service's refusal after a concurrent change."""
        try:
            return view(request, *args, **kwargs)
        except ValidationError as error:
            messages.error(request, " ".join(error.messages))
        except IntegrityError:
            messages.error(request, "Someone changed this at the same moment. Nothing was saved.")
        return HttpResponseRedirect(request.get_full_path())

    def save_model(self, request: HttpRequest, obj: M, form: Any, change: bool) -> None:
        audit.save(obj, Actor.of(request))

    def delete_model(self, request: HttpRequest, obj: M) -> None:
        audit.delete(obj, Actor.of(request))

    def history_view(
        self, request: HttpRequest, object_id: str, extra_context: Any = None
    ) -> HttpResponse:
        obj = self.find(request, object_id, to_write=False)
        query = urlencode({"object_type": str(self.opts.verbose_name), "object_id": obj.pk})
        return HttpResponseRedirect(f"{reverse('admin:keys_auditevent_changelist')}?{query}")
