"""Caches whose entries differ in size, so that a count would not bound their memory."""

import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from cachetools import LRUCache, cached

P = ParamSpec("P")
T = TypeVar("T")


def cached_up_to(
    megabytes: int, bytes_of: Callable[[Any], int]
) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Like `lru_cache`. `bytes_of` estimates the memory of one result with its arguments."""
    entries: LRUCache[Any, Any] = LRUCache(megabytes << 20, getsizeof=bytes_of)
    decorator: Callable[..., Any] = cached(entries, lock=threading.Lock())
    return decorator
