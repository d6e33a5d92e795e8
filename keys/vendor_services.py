"""The vendors' own APIs for which a key can be allowed to mint tokens."""

from keys.plumbing.text import quoted, suggest

# By a name such as vendor:record, what it allows. `tokens` fills this while Django starts.
SERVICES: dict[str, str] = {}


def check_service(name: str) -> str:
    if name not in SERVICES:
        raise ValueError(f"There is no service {quoted(name)}. {suggest(name, SERVICES)}")
    return name
