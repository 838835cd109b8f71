"""Threads for independent blocks of work, and the one BLAS thread that each of them gets."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

_MOST_THREADS = 4  # the Python between the matrix products cannot feed more
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

Item = TypeVar("Item")
Result = TypeVar("Result")

_lock = threading.Lock()
_limits: list[Any] = []  # one for each call that is under way; only the first has changed anything


def cores() -> int:
    """As many as this process may run on, or fewer if the user's environment says so."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for name in THREAD_VARIABLES:
        with suppress(KeyError, ValueError):
            counts.append(int(os.environ[name].partition(",")[0]))
    return min(count for count in counts if count > 0)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS threads spin while they wait for each other, which doubles the time on a busy machine.

    One thread also makes the last digits the same on any number of cores. The setting is the whole process's, so the
    first of several concurrent calls makes it, and the last to end restores the caller's.
    """
    with _lock:
        _limits.append(None if _limits else threadpool_limits(1, "blas"))
    try:
        yield
    finally:
        with _lock:
            if limit := _limits.pop():
                limit.restore_original_limits()


def in_threads(work: Callable[[Item], Result], items: Iterable[Item], *, pays: bool = True) -> Iterator[Result]:
    """Like `map`, in order, with only a few items in memory at a time. Small items do not pay for a thread."""
    threads = min(cores(), _MOST_THREADS)
    if threads == 1 or not pays:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)
