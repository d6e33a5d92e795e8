from datetime import datetime, timedelta

from django import template
from django.utils import timezone
from django.utils.timesince import timesince

from keys.plumbing import text

register = template.Library()


@register.filter
def ago(moment: datetime | None) -> str:
    if moment is None:
        return "never"
    recent = timezone.now() - moment < timedelta(minutes=1)
    return "just now" if recent else f"{timesince(moment, depth=1)} ago"


@register.filter
def with_zone(moment: datetime) -> str:
    return text.with_zone(moment)


@register.filter
def counted(number: int, noun: str) -> str:
    """`noun` is a singular, or a singular and a plural with a comma between them."""
    return text.counted(number, *noun.split(","))
