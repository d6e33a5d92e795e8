"""Prometheus metrics. Under `serve`, workers share them through PROMETHEUS_MULTIPROC_DIR."""

import os
from functools import cache

from prometheus_client import CollectorRegistry, Histogram, generate_latest, multiprocess

SHARED_DIRECTORY = "PROMETHEUS_MULTIPROC_DIR"

_registry = CollectorRegistry()
_requests = Histogram(
    "roomkey_request_seconds",
    "Time to answer a request.",
    ("route", "status"),
    buckets=(0.001, 0.005, 0.025, 0.1, 0.5, 2.5),
    registry=_registry,
)


def observe_request(route: str, status: int, seconds: float) -> None:
    _series(route, status).observe(seconds)


def exposition() -> bytes:
    if SHARED_DIRECTORY not in os.environ:
        return generate_latest(_registry)
    registry = CollectorRegistry()
    multiprocess.MultiProcessCollector(registry)
    return generate_latest(registry)


@cache
def _series(route: str, status: int) -> Histogram:
    return _requests.labels(route, status)
