"""One worker: the application, and the jobs that run beside it."""

from project.startup import start_worker

application = start_worker()
