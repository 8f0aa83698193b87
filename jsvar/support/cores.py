"""The cores that this process may use, and threads on all of them."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`map` with a thread for each core, for work that NumPy, LAPACK or XLA does."""
    items = list(items)
    if (count := min(cores(), len(items))) <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(count, "jsvar") as pool:
        return list(pool.map(function, items))
