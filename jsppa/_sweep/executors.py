"""Where jobs run: this machine's cores, a concurrent.futures executor, or a dask cluster."""

import contextlib
import functools
import math
import pickle
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, cast

from jsppa._model.checks import whole_number
from jsppa._model.network import Network
from jsppa._model.stack import Networks
from jsppa._scenario import AnyScenario, D2DScenario, Scenario
from jsppa._solver.clock import Clock
from jsppa._solver.threads import serial_blas, usable_cores
from jsppa._sweep.code import pack
from jsppa._sweep.job import Batch, Reply, Toolkit, run_batch
from jsppa._sweep.methods import SOLVERS, Method, function_name
from jsppa._sweep.processes import ProcessPool, WorkerDied
from jsppa._sweep.samples import Samples

# Batches in flight for each worker, so that none waits for its next.
_BACKLOG = 4
# Quick jobs travel together, or this process would be busier than its workers. A short sweep has
# nothing to gain from that, and records each result on its own.
_LARGEST_BATCH = 1024
_SHORT_SWEEP = 200
# Workers take about a second to start, so they pay only for more seconds of work than this.
_WORTH_WORKERS = 1.5
# A sweep runs for this many before it judges that, since its first jobs are slow.
_JUDGING_SECONDS = 0.1
# After a job of more than this many, it leaves all work to them.
_SHORT_JOB = 0.25
# How the package's own methods fail. Any other error may be that of the user's signal handler.
_OWN_FAILURES = ValueError, RuntimeError, MemoryError


class Backend(NamedTuple):
    """What the dispatcher needs of an executor.

    Attributes:
        submit: Starts a batch, and returns its future.
        room: How many batches should be in flight now.
        largest_batch: The most jobs in one batch.
        crash: The exceptions that mean that a batch took its worker down.
    """

    submit: Callable[[Batch], Any]
    room: Callable[[], int]
    largest_batch: int
    crash: tuple[type[Exception], ...] = ()


def checked_executor(executor: Any, workers: Any) -> Any:
    """The user's executor, or else the number of this machine's cores to use."""
    if executor is None:
        return usable_cores() if workers is None else whole_number("workers", workers)
    if workers is not None:
        raise ValueError(f"workers is {workers!r:.60}, but an executor has its own: pass only one")
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise ValueError(
            f"executor is {executor!r:.60}: pass None for all local cores, a concurrent.futures "
            "executor, or a dask.distributed.Client"
        )
    return executor


@contextlib.contextmanager
def backend(executor: Any, toolkit: Toolkit, jobs: int) -> Iterator[Backend]:
    """Prepare `executor` for a number of `jobs`. One that the user passed is left running."""
    batch = 1 if jobs <= _SHORT_SWEEP else _LARGEST_BATCH
    if isinstance(executor, int):
        with contextlib.closing(_ThisMachine(toolkit, jobs, executor)) as machine:
            yield Backend(machine.submit, machine.room, batch, (WorkerDied,))
    elif "distributed" in sys.modules and isinstance(executor, sys.modules["distributed"].Client):
        yield _dask(executor, _prepared(toolkit, 1, _packed), batch)
    else:
        wrap = _as_it_is if isinstance(executor, ThreadPoolExecutor) else _packed
        shared = _prepared(toolkit, 1, wrap)
        yield Backend(
            lambda work: executor.submit(run_batch, shared, _sent(work, wrap)),
            lambda: _BACKLOG * getattr(executor, "_max_workers", 256),
            batch,
        )


class _ThisMachine:
    """This process does a worker's share while jobs are short, and alone until more workers pay.

    A function of the user's always gets a worker, where it can crash without harm.
    """

    def __init__(self, toolkit: Toolkit, jobs: int, cores: int) -> None:
        self._workers, threads = _share_cores(toolkit, jobs, cores)
        self._pool = ProcessPool(_prepared(toolkit, threads, _packed), self._workers, threads)
        self._toolkit = _prepared(toolkit, threads, _cut_short)._replace(failures=_OWN_FAILURES)
        functions = {name: method.function for name, method in _methods(toolkit).items()}
        self._solvers = {name for name, function in functions.items() if function in SOLVERS}
        self._works_here = all(isinstance(function, str) for function in functions.values())
        if self._works_here:
            self._pool.lend_core()
        self._jobs, self._done, self._seconds = jobs, 0, 0.0
        self._pending: list[Future[Reply]] = []
        self._backlog = 0  # for the other workers, while this process works

    def room(self) -> int:
        return self._backlog + 1 if self._works_here else _BACKLOG * self._workers

    def submit(self, batch: Batch) -> Future[Reply]:
        self._pending = [future for future in self._pending if not future.done()]
        if self._works_here and not all(_is_only_data(part.source) for part in batch):
            self._stop_working()
        is_mine = self._works_here and len(self._pending) >= self._backlog
        if is_mine and (reply := self._run(batch)) is not None:
            future: Future[Reply] = Future()
            future.set_result(reply)
            return future
        self._pending.append(self._pool.submit(_sent(batch, _packed)))
        return self._pending[-1]

    def close(self) -> None:
        self._pool.close()

    def _run(self, batch: Batch) -> Reply | None:
        """The reply, unless a solver may have been cut short."""
        clock = Clock()
        with serial_blas():
            reply = run_batch(self._toolkit, batch)
        records = [record for part in reply for record in part]
        self._done += sum(len(record.samples) for record in records)
        self._seconds += clock.seconds
        seconds_left = self._seconds / self._done * (self._jobs - self._done)
        if self._seconds > _JUDGING_SECONDS and seconds_left > _WORTH_WORKERS:
            self._backlog = _BACKLOG * (self._workers - 1)
        slow = {r.algorithm for r in records if (r.columns["seconds"] > _SHORT_JOB).any()}
        if slow:
            self._stop_working()
        return None if slow & self._solvers else reply

    def _stop_working(self) -> None:
        self._works_here = False
        self._pool.take_core_back()


def _cut_short(method: Method) -> Method:
    """A solve may give half of its time to one stage, so this limit changes no short job."""
    if method.function not in SOLVERS:
        return method
    limit = min(2 * _SHORT_JOB, method.options["time_limit"] or math.inf)
    return method._replace(options={**method.options, "time_limit": limit})


def _dask(client: Any, toolkit: Toolkit, batch: int) -> Backend:
    from distributed import KilledWorker

    # As a task, the toolkit is sent once, and unlike scattered data it outlives any worker.
    shared = client.submit(pickle.loads, pickle.dumps(toolkit), pure=False)

    @functools.lru_cache(maxsize=1)
    def room(_second: int) -> int:
        # Workers come and go, and an adaptive cluster grows only when it sees a backlog.
        return _BACKLOG * max(4, sum(client.nthreads().values()))

    def submit(work: Batch) -> Any:
        return client.submit(_run_packed, shared, pickle.dumps(_sent(work, _packed)), pure=False)

    return Backend(submit, lambda: room(int(time.monotonic())), batch, (KilledWorker,))


def _run_packed(toolkit: Toolkit, batch: bytes) -> Any:
    return run_batch(toolkit, pickle.loads(batch))


def _share_cores(toolkit: Toolkit, jobs: int, cores: int) -> tuple[int, int]:
    """Processes, and threads in each, that together fill the cores and no more."""
    solvers = [method for method in _methods(toolkit).values() if method.function in SOLVERS]
    wanted = max((method.options["threads"] or 1 for method in solvers), default=1)
    workers = max(1, min(jobs, cores // wanted))
    return workers, max(1, cores // workers)


def _prepared(toolkit: Toolkit, threads: int, wrap: Callable[[Any], Any]) -> Toolkit:
    """The toolkit as workers get it, with a number of threads for each solver that has none."""
    methods = {}
    for name, method in _methods(toolkit).items():
        if method.function in SOLVERS and method.options["threads"] is None:
            method = method._replace(options={**method.options, "threads": threads})
        methods[name] = wrap(method)
    return toolkit._replace(methods=methods)


def _methods(toolkit: Toolkit) -> Mapping[str, Method]:
    """Those of a toolkit that is not yet prepared."""
    return cast(Mapping[str, Method], toolkit.methods)


def _sent(batch: Batch, wrap: Callable[[Any], Any]) -> Batch:
    return [part._replace(source=wrap(part.source)) for part in batch]


def _as_it_is(value: Any) -> Any:
    return value


def _packed(value: Method | Samples) -> bytes:
    try:
        return pickle.dumps(value, protocol=5) if _is_only_data(value) else pack(value)
    except Exception as error:
        what = function_name(value.function if isinstance(value, Method) else value.source)
        raise ValueError(
            f"{what} cannot be sent to a worker process ({error}). Create that object inside "
            "the function, or pass executor=concurrent.futures.ThreadPoolExecutor(1)"
        ) from error


def _is_only_data(value: Method | Samples | bytes) -> bool:
    """Whether it is sure to hold no code of the user's, which takes long to look for."""
    if not isinstance(value, Samples):
        return False
    if isinstance(source := value.source, AnyScenario):
        own = type(source) in (Scenario, D2DScenario)
        return own and not any(map(callable, vars(source).values()))
    return isinstance(source, Networks) or all(type(net) is Network for net in source)
