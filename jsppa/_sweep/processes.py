"""The default executor: one fresh Python process for each core.

The pools of the standard library do not fit. Forking a process that has threads can hang; spawning
runs the user's script again; their workers outlive a killed parent; and one crash breaks them all.
Loky mends the first two only, and leaves two processes of its own running after a sweep.
"""

import contextlib
import ctypes
import io
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO, Any

from jsppa._solver.head_start import python_environment
from jsppa._solver.kernels import jit
from jsppa._sweep.job import Batch, Reply, Toolkit, run_batch

_THREAD_LIMITS = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS"),
)
# The pipes are set aside before any import, so that nothing printed or read can disturb them.
# Ctrl-C is for the parent alone, which saves what is done and then ends the workers.
_START = """\
import os, signal
signal.signal(signal.SIGINT, signal.SIG_IGN)
pipes = os.dup(0), os.dup(1)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
from jsppa._sweep.processes import serve
serve(*pipes)
"""
_PR_SET_PDEATHSIG = 1


class WorkerDied(Exception):
    """The process that was running a job is gone."""


class ProcessPool:
    """Threads that hand batches to processes. Those start when needed, and again if they die."""

    def __init__(self, toolkit: Toolkit, workers: int, threads: int) -> None:
        self._toolkit = toolkit
        self._environment = {
            **python_environment(),
            **dict.fromkeys(_THREAD_LIMITS, str(threads)),
            "MPLBACKEND": "agg",
        }
        self._threads = ThreadPoolExecutor(workers, "jsppa-sweep")
        # For each free core, its process, or None if it has none yet.
        self._free: queue.LifoQueue[subprocess.Popen[bytes] | None] = queue.LifoQueue()
        for _ in range(workers):
            self._free.put(None)
        self._started: list[subprocess.Popen[bytes]] = []
        self._starting = threading.Lock()
        self._closed = False

    def submit(self, batch: Batch) -> Future[Reply]:
        """Queue a batch for the next free process."""
        return self._threads.submit(self._call, batch)

    def lend_core(self) -> None:
        """Leave one core to the caller, before any batch is queued."""
        self._free.get()

    def take_core_back(self) -> None:
        """Use that core again."""
        self._free.put(None)

    def close(self) -> None:
        """Stop every process, whatever it is doing."""
        with self._starting:
            self._closed = True
        for process in self._started:
            _kill(process)
        self._threads.shutdown(cancel_futures=True)
        for process in self._started:
            _reap(process)

    def _call(self, batch: Batch) -> Reply:
        process = self._free.get()
        try:
            process = process or self._start()
            reply = _ask(process, batch)
        except WorkerDied:
            process = None
            raise
        finally:
            self._free.put(process)
        if isinstance(reply, BaseException):
            raise reply
        return reply

    def _start(self) -> "subprocess.Popen[bytes]":
        with self._starting:
            if self._closed:
                raise WorkerDied("the sweep has stopped")
            first = not self._started
            process = subprocess.Popen(
                [sys.executable, "-P", "-u", "-c", _START],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=self._environment,
                # A process group of its own: the first is for POSIX, the second for Windows.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            self._started.append(process)
        try:
            _ask(process, (self._toolkit, first))
        except WorkerDied as error:
            raise RuntimeError(
                f"a worker could not start: {error}. To sweep in this process, pass "
                "executor=concurrent.futures.ThreadPoolExecutor(1)"
            ) from None
        return process


def serve(requests_fd: int, replies_fd: int) -> None:
    """A worker's life: answer each batch, until the parent closes the pipe or dies."""
    if sys.platform == "linux":  # Unlike `_listen`, this also ends a call that holds the GIL.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests_fd, requests), daemon=True).start()
    with open(replies_fd, "wb") as replies:
        toolkit, first = requests.get()
        if not first:  # One notice of a compilation is enough, however many workers there are.
            with contextlib.redirect_stderr(io.StringIO()):
                jit._announce()
        _send(replies, None)
        while True:
            batch = requests.get()
            try:
                _send(replies, run_batch(toolkit, batch))
            except BaseException as error:
                _send(replies, error)


def _listen(requests_fd: int, requests: "queue.SimpleQueue[Any]") -> None:
    try:
        with open(requests_fd, "rb") as pipe:
            while True:
                requests.put(pickle.load(pipe))
    finally:
        os._exit(0)


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message, protocol=5))
    pipe.flush()


def _ask(process: "subprocess.Popen[bytes]", message: Any) -> Any:
    assert process.stdin and process.stdout
    try:
        _send(process.stdin, message)
        return pickle.load(process.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        code = _reap(process)
        cause = f"signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exit code {code}"
        raise WorkerDied(f"its process ended with {cause}") from None


def _kill(process: "subprocess.Popen[bytes]") -> None:
    """End a worker, with any processes that a method has started in it."""
    if sys.platform != "win32" and process.returncode is None:
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()


def _reap(process: "subprocess.Popen[bytes]") -> int:
    for pipe in filter(None, (process.stdin, process.stdout)):
        with contextlib.suppress(OSError):
            pipe.close()
    return process.wait()
