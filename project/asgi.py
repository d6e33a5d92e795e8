"""What `serve` runs, and any other ASGI server can."""

from project.startup import set_up_worker

set_up_worker()

from project.serving.server import Server  # noqa: E402

application = Server()
