"""What `serve` runs, and any other ASGI server can."""

from importlib import import_module

# First, since it sets Django up.
import_module("project.wsgi")

from project.serving.server import Server  # noqa: E402

application = Server()
