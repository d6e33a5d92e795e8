"""Prometheus metrics. Under `serve`, workers share them through PROMETHEUS_MULTIPROC_DIR."""

import contextlib
import logging
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from django.db import DatabaseError
from prometheus_client import (
    CONTENT_TYPE_PLAIN_0_0_4,
    CollectorRegistry,
    Histogram,
    generate_latest,
    multiprocess,
)
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from tokens.revocation import outbox
from tokens.vendors import with_live_control

logger = logging.getLogger(__name__)

CONTENT_TYPE = CONTENT_TYPE_PLAIN_0_0_4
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
    """Count a request. It never fails, since a lost count is better than a lost reply."""
    try:
        _series(route, status).observe(seconds)
    except (OSError, ValueError) as error:
        _warn_once(type(error).__name__, getattr(error, "strerror", None))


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
            for format in with_live_control():
                about = f"Removals and role changes that {format.label} has yet to receive."
                count = outbox.pending().filter(format=format.name).count()
                yield GaugeMetricFamily(
                    f"roomkey_{format.name.replace('-', '_')}_pending", about, count
                )


@cache
def _series(route: str, status: int) -> Histogram:
    if shared := os.environ.get(SHARED_DIRECTORY):
        # A cleaner of temporary files may have deleted it.
        Path(shared).mkdir(mode=0o700, exist_ok=True)
    return _requests.labels(route, status)


@cache
def _warn_once(kind: str, cause: str | None) -> None:
    folder = os.environ.get(SHARED_DIRECTORY)
    logger.warning("Requests are not counted: %s cannot be written (%s).", folder, cause or kind)
