"""What a worker does: run algorithms on networks, and say how that went."""

import functools
import importlib.metadata
import math
import pickle
import time
import traceback
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jsppa._model.allocation import Allocation, is_for_another, served_rates
from jsppa._model.bounds import MARGIN, ZERO_OPTIMUM, Bounds, LooseBoundWarning
from jsppa._model.checks import Floats, Ints
from jsppa._model.network import Network, extensions
from jsppa._model.stack import Block
from jsppa._scenario.scenario import Scenario
from jsppa._scoring.score import USERS_CHOSEN, judged
from jsppa._sweep.methods import SOLVERS, Method, builtins
from jsppa._sweep.results import Record, Result
from jsppa._sweep.samples import Samples, as_blocks

# A batch comes back once it has run this long, so that finished work is soon on disk.
BATCH_SECONDS = 0.1
_LONGEST_MESSAGE = 400
# This is long enough for a solver to load what it uses, and too short to be missed.
_WARM_UP_SECONDS = 0.2
# The solvers that this process has run, each with the kind of problem.
_WARM: set[tuple[Any, ...]] = set()
_ANY_FAILURE = Exception, SystemExit
_IGNORES_OBJECTIVE = r"\w+ sets its powers for the weighted sum rate"


Failures = tuple[type[BaseException], ...]


class Jobs(NamedTuple):
    """Some jobs at one grid point, each a sample and an algorithm. `source` may be pickled."""

    source: bytes | Samples
    jobs: Sequence[tuple[int, str]]


# What travels to a worker at once, and what comes back for each of its parts that was begun.
Batch = Sequence[Jobs]
Reply = list[list[Record]]


class Toolkit(NamedTuple):
    """What all jobs of a sweep share: its algorithms, pickled or as they are.

    The `failures` are the errors that end only their job.
    """

    methods: Mapping[str, bytes | Method]
    keep: bool
    environment: dict[str, str]
    failures: Failures = _ANY_FAILURE


@functools.cache
def environment() -> dict[str, str]:
    """The release, and a checksum that changes if a seed ever gives another drop."""
    gain = Scenario(cells=3, subchannels=2, shadowing_db=8, delay_profile="EPA").drop(seed=0).gain
    checksum = (
        np.log(gain[gain > 0]).sum() + np.log(Scenario(subchannels=2).drop(seed=0).gain).sum()
    )
    return {"jsppa": importlib.metadata.version("jsppa"), "drop_checksum": f"{checksum:.3f}"}


def run_batch(toolkit: Toolkit, batch: Batch) -> Reply:
    """Run the first job of `batch`, and as many more as start within `BATCH_SECONDS`."""
    if environment() != toolkit.environment:
        raise RuntimeError(
            f"a worker has {environment()}, and this process {toolkit.environment}: install the "
            "same releases of jsppa and numpy on both"
        )
    _leave_warnings_to_the_sweep()
    reply, deadline = [], time.monotonic() + BATCH_SECONDS
    for part in batch:
        reply.append(_run_until(deadline, toolkit, part))
        if time.monotonic() > deadline:
            break
    return reply


def _leave_warnings_to_the_sweep() -> None:
    """It warns once of all loose bounds, and of each baseline that ignores the objective."""
    # Any change to the filters would make Python repeat the warnings that it has shown.
    if not any(
        getattr(rule[1], "pattern", "") == _IGNORES_OBJECTIVE for rule in warnings.filters[:1]
    ):
        warnings.filterwarnings("ignore", category=LooseBoundWarning)
        warnings.filterwarnings("ignore", _IGNORES_OBJECTIVE, module=__name__)


def _run_until(deadline: float, toolkit: Toolkit, part: Jobs) -> list[Record]:
    done: dict[str, dict[int, Result]] = defaultdict(dict)
    source, made = None, None
    for sample, name in part.jobs:
        try:
            source = source or _unpacked(part.source)
            if sample != made:
                net, made = source.network(sample), sample
            # Every call gets a fresh copy, so no call depends on those before it on its worker.
            done[name][sample] = _run(net, _unpacked(toolkit.methods[name]), toolkit.failures)
        except toolkit.failures as error:
            done[name][sample] = _failure(error)
        if time.monotonic() > deadline:
            break
    return [
        record
        for name, results in done.items()
        for record in records(name, list(results), list(results.values()), toolkit.keep)
    ]


def attempt(
    net: Network, function: Callable[[Network], Any], failures: Failures = _ANY_FAILURE
) -> Result:
    """Call a heuristic and score its answer. Its upper bound stays, if it is for `net`."""
    start = time.perf_counter()
    try:
        answer = function(net)
    except failures as error:
        return _failure(error)
    seconds = time.perf_counter() - start
    allocation = answer.allocation if isinstance(answer, Bounds) else answer
    if allocation is None and isinstance(answer, Bounds):
        return Result("infeasible", message="it found no allocation that meets each min_rate")
    if not isinstance(allocation, Allocation):
        message = f"it returned a {type(answer).__name__}: return jsppa.Allocation(power, user)"
        return Result("failed", message=message)
    try:
        allocation, value, chosen = judged(net, allocation)
    except ValueError as error:
        return Result("infeasible", message=_line(str(error)))
    result = Result("heuristic", value, math.nan, seconds, USERS_CHOSEN * chosen, net, allocation)
    if isinstance(answer, Bounds) and _holds_for(net, answer, value):
        return result._replace(status=answer.status, upper=answer.upper)
    return result


def _holds_for(net: Network, bounds: Bounds, value: float) -> bool:
    """A function may have solved an easier network, whose upper bound says nothing of this one."""
    agrees = math.isclose(bounds.lower, value, rel_tol=MARGIN) and value <= bounds.upper
    return agrees and not is_for_another(net, bounds.allocation)


def records(
    algorithm: str, samples: Sequence[int], results: Sequence[Result], keep: bool
) -> Iterator[Record]:
    """The results of one algorithm on these samples, as arrays."""
    numbers, rest = np.array(samples), np.ones(len(samples), dtype=bool)
    columns = {
        name: np.array(values, dtype=object if name in ("status", "message") else float)
        for name, values in zip(Result._fields[:5], zip(*results, strict=True), strict=False)
    }
    scored = ((i, r.net) for i, r in enumerate(results) if keep and r.allocation is not None)
    for rows, block in as_blocks(scored):
        allocations = [results[row].allocation for row in rows.tolist()]
        power = np.array([allocation.power for allocation in allocations])
        arrays = kept(block, power, np.array([allocation.user for allocation in allocations]))
        yield Record(numbers[rows], algorithm, {k: v[rows] for k, v in columns.items()} | arrays)
        rest[rows] = False
    if rest.any():
        yield Record(numbers[rest], algorithm, {k: v[rest] for k, v in columns.items()})


def kept(block: Block, power: Floats, user: Ints) -> dict[str, Any]:
    """The variables that a sweep keeps of an allocation for each of these networks."""
    rates = np.where(block.present, served_rates(block, power, user), np.nan)
    return {"power": power, "served_user": user, "user_rate": rates}


def _run(net: Network, method: Method, failures: Failures) -> Result:
    function, options = method
    if isinstance(function, str) and function in SOLVERS:
        _warm_solver(function, net, options)
        b = builtins()[function](net, **options)
        message = _line(b.message) if b.allocation is None or b.message == ZERO_OPTIMUM else ""
        return Result(b.status, b.lower, b.upper, b.seconds, message, net, b.allocation)
    if isinstance(function, str):
        function = _warm_baseline(function)
    return attempt(net, functools.partial(function, **options), failures)


def _unpacked(value: Any) -> Any:
    return pickle.loads(value) if isinstance(value, bytes) else value


def _warm_solver(name: str, net: Network, options: dict[str, Any]) -> None:
    """Run a solver briefly on its first problem of a kind, so that the real run can be timed."""
    kind = name, options.get("method"), net.objective, net.subchannels == 1, *extensions(net)
    if kind not in _WARM:
        brief = min(_WARM_UP_SECONDS, options["time_limit"] or math.inf)
        builtins()[name](net, **options | {"time_limit": brief})
        _WARM.add(kind)


@functools.cache
def _warm_baseline(name: str) -> Callable[..., Allocation]:
    """A baseline with its kernels loaded, so that its first call can be timed too."""
    builtins()[name](Scenario(cells=3, users_per_cell=2, subchannels=3).drop(seed=0))
    return builtins()[name]


def _failure(error: BaseException) -> Result:
    steps = [(frame.f_code, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    # Negative power and the like are refused as soon as the algorithm makes its Allocation.
    if isinstance(error, ValueError) and Allocation.__init__.__code__ in dict(steps):
        return Result("infeasible", message=_line(str(error)))
    code, line = steps[-1]
    cause = _line(f"{type(error).__name__}: {error}")
    return Result("failed", message=f"{cause} (in {code.co_name}, line {line})")


def _line(text: str) -> str:
    """`text` as one short line that netCDF can hold."""
    text = text[:_LONGEST_MESSAGE]
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
