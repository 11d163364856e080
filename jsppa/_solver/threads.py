"""One pool of threads for all solves. Kernels release the GIL, and share their work by tickets."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from jsppa._checks import whole_number


def thread_count(threads: int | None) -> int:
    """The user's choice, checked; by default, the cores that this process may use."""
    if threads is not None:
        return whole_number("threads", threads)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def share(kernel: Callable[..., None], threads: int, *args: Any) -> None:
    """Run ``kernel(*args, tickets)`` in this thread and in `threads` - 1 others."""
    tickets = np.zeros(1, np.int64)
    helpers = [_pool(os.getpid()).submit(kernel, *args, tickets) for _ in range(threads - 1)]
    kernel(*args, tickets)
    for helper in helpers:
        if not helper.cancel():
            helper.result()


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """The pool of that process: a forked child inherits none of its parent's threads."""
    return ThreadPoolExecutor(256, thread_name_prefix=f"jsppa-{process}")
