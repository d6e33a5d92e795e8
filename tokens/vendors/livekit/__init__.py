"""LiveKit: its token, its routes, and the control of calls that are under way."""

NAME = "livekit"
# For an identity or a name.
MAX_TEXT_BYTES = 256
# Callers cannot set this attribute, or any that starts with it and a dot.
RESERVED_ATTRIBUTE = "roomkey"
