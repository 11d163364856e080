"""Where jobs run: this machine's cores, a concurrent.futures executor, or a dask cluster."""

import contextlib
import functools
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from jsppa._model.checks import whole_number
from jsppa._model.network import Network
from jsppa._model.stack import Networks
from jsppa._scenario import AnyScenario, D2DScenario, Scenario
from jsppa._solver.threads import usable_cores
from jsppa._sweep.code import pack
from jsppa._sweep.job import Batch, Reply, Toolkit, run_batch
from jsppa._sweep.methods import SOLVERS, Method, function_name
from jsppa._sweep.plan import Plan
from jsppa._sweep.processes import ProcessPool, WorkerDied
from jsppa._sweep.samples import Samples

# Batches in flight for each worker, so that none waits for its next.
_BACKLOG = 4
# Quick jobs travel together, or this process would be busier than its workers. A short sweep has
# nothing to gain from that, and records each result on its own.
_LARGEST_BATCH = 1024
_SHORT_SWEEP = 200
# Workers take over a second to start. The plain sum rate on one subchannel of up to this many links
# is solved sooner, if the jobs times the links squared are at most this.
_FEW_LINKS, _QUICK_WORK = 16, 100_000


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
def backend(executor: Any, plan: Plan, toolkit: Toolkit, jobs: int) -> Iterator[Backend]:
    """Prepare `executor` for a number of `jobs`. One that the user passed is left running."""
    batch = 1 if jobs <= _SHORT_SWEEP else _LARGEST_BATCH
    if isinstance(executor, int) and _is_quick(plan, toolkit, jobs):
        yield Backend(
            functools.partial(_run_here, _prepared(toolkit, 1, _as_it_is)), lambda: 1, batch
        )
    elif isinstance(executor, int):
        workers, threads = _share_cores(toolkit, jobs, executor)
        pool = ProcessPool(_prepared(toolkit, threads, _packed), workers, threads)
        with contextlib.closing(pool):
            yield Backend(
                lambda work: pool.submit(_sent(work, _packed)),
                lambda: _BACKLOG * workers,
                batch,
                (WorkerDied,),
            )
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


def _is_quick(plan: Plan, toolkit: Toolkit, jobs: int) -> bool:
    (subchannels, cells, users), plain = plan.shape, "objectives" not in plan.settings
    labelling = plain and all(plan.methods[name].function == "capacity" for name in toolkit.methods)
    small = subchannels == 1 and cells * users <= _FEW_LINKS
    return labelling and small and jobs * (cells * users) ** 2 <= _QUICK_WORK


def _run_here(toolkit: Toolkit, batch: Batch) -> Future[Reply]:
    future: Future[Reply] = Future()
    future.set_result(run_batch(toolkit, batch))
    return future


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
    solvers = [
        m for m in toolkit.methods.values() if isinstance(m, Method) and m.function in SOLVERS
    ]
    wanted = max((method.options["threads"] or 1 for method in solvers), default=1)
    workers = max(1, min(jobs, cores // wanted))
    return workers, max(1, cores // workers)


def _prepared(toolkit: Toolkit, threads: int, wrap: Callable[[Any], Any]) -> Toolkit:
    """The toolkit as workers get it, with a number of threads for each solver that has none."""
    methods = {}
    for name, method in toolkit.methods.items():
        assert isinstance(method, Method)
        if method.function in SOLVERS and method.options["threads"] is None:
            method = method._replace(options={**method.options, "threads": threads})
        methods[name] = wrap(method)
    return toolkit._replace(methods=methods)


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


def _is_only_data(value: Method | Samples) -> bool:
    """Whether it is sure to hold no code of the user's, which takes long to look for."""
    if isinstance(value, Method):
        return False
    if isinstance(source := value.source, AnyScenario):
        own = type(source) in (Scenario, D2DScenario)
        return own and not any(map(callable, vars(source).values()))
    return isinstance(source, Networks) or all(type(net) is Network for net in source)
