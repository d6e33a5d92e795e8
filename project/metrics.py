"""Prometheus metrics. Under `serve`, workers share them through PROMETHEUS_MULTIPROC_DIR."""

import contextlib
import os
from collections.abc import Iterator
from functools import cache

from django.db import DatabaseError
from prometheus_client import CollectorRegistry, Histogram, generate_latest, multiprocess
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from tokens.livekit import outbox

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
    requests = _registry
    if SHARED_DIRECTORY in os.environ:
        requests = CollectorRegistry()
        multiprocess.MultiProcessCollector(requests)
    return generate_latest(requests) + generate_latest(_Outbox())


class _Outbox(Collector):
    def collect(self) -> Iterator[GaugeMetricFamily]:
        # The request metrics matter most while the database is down.
        with contextlib.suppress(DatabaseError):
            about = "Removals and role changes that LiveKit has yet to receive."
            yield GaugeMetricFamily("roomkey_livekit_pending", about, outbox.pending().count())


@cache
def _series(route: str, status: int) -> Histogram:
    return _requests.labels(route, status)
