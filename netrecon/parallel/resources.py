"""Fit the work to the machine: its memory and its threads."""

import os
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from netrecon.model.errors import InputError

# P, Q and X are dense, and one more of that size is alive while runs are summed or the result is written.
_DENSE_MATRICES = 4
# Below this many nodes the products are too small to share out, and waking a second thread costs more than it saves.
_THREADS_PAY_FROM = 2000


def check_memory(nodes: int, label: str) -> None:
    needed, present = _DENSE_MATRICES * 8 * nodes**2, _memory()
    if present is not None and needed > present:
        raise InputError(
            f"{label}: {nodes} nodes need about {needed / 1e9:.1f} GB of memory, and there is {present / 1e9:.1f} GB. "
            "Use a larger machine, or split the network with --columns."
        )


def fitting_threads(nodes: int) -> AbstractContextManager[Any]:
    """One thread also makes the last digits the same on any number of cores."""
    return threadpool_limits(1, "blas") if nodes < _THREADS_PAY_FROM else nullcontext()


def reuse_freed_memory() -> None:
    """Spare block-wise work the page faults of getting its scratch arrays from the system afresh for each block.

    glibc keeps freed memory up to twice the largest block of under 32 MB that it has seen freed (see mallopt(3)).
    This block is never touched, so it costs nothing, there or elsewhere.
    """
    np.empty(31 * 2**20, np.uint8)


def _memory() -> int | None:
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))  # of a container
    return min(limits, default=None)
