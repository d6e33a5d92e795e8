"""For a WSGI server such as gunicorn."""

from project.startup import set_up_worker

set_up_worker()

from project.application import Application  # noqa: E402

application = Application(starts_jobs=True)
