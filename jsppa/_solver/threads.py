"""One pool of threads for all solves. Kernels release the GIL, and share their work by tickets."""

import contextlib
import functools
import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from jsppa._model.checks import whole_number

_CPU_QUOTA = Path("/sys/fs/cgroup/cpu.max")

_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


def usable_cores() -> int:
    """The cores that this process may use, which a job scheduler or a container may limit."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    return min(cores, _quota(_CPU_QUOTA) or cores)


@functools.cache
def _quota(file: Path) -> int | None:
    try:
        quota, period = map(int, file.read_text().split())
    except (OSError, ValueError):  # No such file, or a quota of "max".
        return None
    return math.ceil(quota / period)


def thread_count(threads: int | None) -> int:
    """The user's choice, checked; by default, all usable cores."""
    return usable_cores() if threads is None else whole_number("threads", threads)


def share(kernel: Callable[..., None], threads: int, *args: Any) -> None:
    """Run ``kernel(*args, tickets)`` in this thread and in `threads` - 1 others."""
    tickets = np.zeros(1, np.int64)
    # A kernel is compiled in the thread that Ctrl-C reaches.
    threads = threads if getattr(kernel, "overloads", None) else 1
    helpers = [_pool(os.getpid()).submit(kernel, *args, tickets) for _ in range(threads - 1)]
    kernel(*args, tickets)
    for helper in helpers:
        if not helper.cancel():
            helper.result()


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread. On the solver's small matrices more are slower, and not repeatable.

    Its setting is the whole process's, so the last of several solves at once puts it back.
    """
    with _blas_lock:
        _blas_limits.append(_blas().limit(limits=1))
        _release_blas()
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()
            _release_blas()


def _release_blas() -> None:
    """Let other threads set the limit: threadpoolctl keeps them out until a `with` block ends."""
    with _blas().limit(limits=None):
        pass


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """The pool of that process: a forked child inherits none of its parent's threads."""
    return ThreadPoolExecutor(256, thread_name_prefix=f"jsppa-{process}")
