"""Where an app that builds on `keys` adds to the pages of keys and roles."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from django.http import HttpRequest
from django.utils.safestring import SafeString

from keys.models import ApiKey, Project
from keys.state import Caller

# Each returns HTML: for the top of a key's page, and for the page that asks before revoking keys.
on_key_page: list[Callable[[HttpRequest, ApiKey], SafeString]] = []
before_revoking: list[Callable[[HttpRequest, Sequence[ApiKey]], SafeString]] = []
# Each takes the URL that mints, a key and perhaps its value, and returns code by its title.
key_examples: list[Callable[[str, ApiKey, str], dict[str, str]]] = []
# Each returns remarks for the role editor, as pairs of a field's name and a sentence.
role_remarks: list[Callable[[Project], Iterable[tuple[str, str]]]] = []
# Each takes a caller that has a person, a room and a role, and says why it would not mint, or "".
mint_objections: list[Callable[[Caller, str, str], str]] = []


def results(extensions: Sequence[Callable[..., Any]], *arguments: Any) -> list[Any]:
    return [extension(*arguments) for extension in extensions]
