"""What a worker does: run one method on one network, and say how that went."""

import functools
import importlib.metadata
import math
import pickle
import time
import traceback
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jsppa._allocation import Allocation, feasible, user_rates
from jsppa._bounds import Bounds, LooseBoundWarning
from jsppa._network import Network
from jsppa._scenario import Scenario
from jsppa._sweep._methods import SOLVERS, Method, builtin

Arrays = dict[str, NDArray[Any]]

# A batch comes back once it has run this long, so that finished work is soon on disk.
BATCH_SECONDS = 0.25
_LONGEST_MESSAGE = 300


class Job(NamedTuple):
    """One method on one network: a Network, or a Scenario and its seed, pickled or as they are."""

    method: str
    source: bytes | Scenario | Network
    seed: tuple[int, int] | None


class Result(NamedTuple):
    """One entry of a sweep. `arrays` holds the allocation and the users' rates, where kept."""

    status: str
    lower: float = math.nan
    upper: float = math.nan
    seconds: float = math.nan
    message: str = ""
    arrays: Arrays | None = None

    @property
    def finished(self) -> bool:
        """Whether this result stands. A failure may have been bad luck, so it is tried again."""
        return self.status not in ("missing", "failed")


class Toolkit(NamedTuple):
    """What all jobs of a sweep share: its methods, pickled or as they are."""

    methods: Mapping[str, bytes | Method]
    keep: bool
    environment: dict[str, str]


@functools.cache
def environment() -> dict[str, str]:
    """The release, and a checksum that changes if a seed ever gives another drop."""
    gain = Scenario(cells=3, subchannels=2, shadowing_db=8, delay_profile="EPA").drop(seed=0).gain
    checksum = (
        np.log(gain[gain > 0]).sum() + np.log(Scenario(subchannels=2).drop(seed=0).gain).sum()
    )
    return {"jsppa": importlib.metadata.version("jsppa"), "drop_checksum": f"{checksum:.3f}"}


def run_batch(toolkit: Toolkit, jobs: Sequence[Job]) -> list[Result]:
    """Run the first of `jobs`, and as many more as start within `BATCH_SECONDS`."""
    if environment() != toolkit.environment:
        raise RuntimeError(
            f"a worker has {environment()}, and this process {toolkit.environment}: install the "
            "same releases of jsppa and numpy on both"
        )
    # The sweep warns once about all loose bounds.
    warnings.filterwarnings("ignore", category=LooseBoundWarning)
    results, deadline = [], time.monotonic() + BATCH_SECONDS
    for job in jobs:
        results.append(_run(toolkit, job))
        if time.monotonic() > deadline:
            break
    return results


def _run(toolkit: Toolkit, job: Job) -> Result:
    try:
        net = _network(job)
        # Every call gets a fresh copy, so no call depends on those before it on the same worker.
        function, options = _unpacked(toolkit.methods[job.method])
        if isinstance(function, str):
            _warm_up(function)
            function = builtin(function)
        start = time.perf_counter()
        answer = function(net, **options)
        return _judged(net, answer, time.perf_counter() - start, toolkit.keep)
    except (Exception, SystemExit) as error:
        return Result("failed", message=_described(error))


def _judged(net: Network, answer: Any, seconds: float, keep: bool) -> Result:
    if isinstance(answer, Bounds):
        allocation = answer.allocation
        result = Result(answer.status, answer.lower, answer.upper, answer.seconds)
        if not keep:
            return result
    elif isinstance(answer, Allocation):
        allocation, result = answer, Result("heuristic", seconds=seconds)
    else:
        message = f"it returned a {type(answer).__name__}: return jsppa.Allocation(power, user)"
        return Result("failed", message=message)
    try:
        allocation = feasible(net, allocation)
    except ValueError as error:
        return Result("infeasible", seconds=seconds, message=str(error)[:_LONGEST_MESSAGE])
    rates = user_rates(net, allocation)
    if result.status == "heuristic":
        result = result._replace(lower=float((net.weights * rates).sum()))
    if not keep:
        return result
    arrays = {
        "power": allocation.power,
        "served_user": np.asarray(allocation.user),
        "user_rate": np.where(net.present, rates, np.nan),
    }
    return result._replace(arrays=arrays)


def _network(job: Job) -> Network:
    if isinstance(job.source, bytes):
        return _unpacked_network(job.source, job.seed)
    return _drawn(job.source, job.seed)


@functools.lru_cache(maxsize=1)
def _unpacked_network(source: bytes, seed: tuple[int, int] | None) -> Network:
    return _drawn(pickle.loads(source), seed)


def _drawn(source: Any, seed: tuple[int, int] | None) -> Network:
    return source if seed is None else source.drop(seed=seed)


def _unpacked(method: bytes | Method) -> Method:
    return pickle.loads(method) if isinstance(method, bytes) else method


@functools.cache
def _warm_up(name: str) -> None:
    """Load a baseline's kernels before it is timed. The solvers time themselves."""
    if name not in SOLVERS:
        builtin(name)(Scenario(cells=3, users_per_cell=2, subchannels=3).drop(seed=0))


def _described(error: BaseException) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    text = f"{type(error).__name__}: {error}"[:_LONGEST_MESSAGE]
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return f"{printable} (in {frame.name}, line {frame.lineno})"
