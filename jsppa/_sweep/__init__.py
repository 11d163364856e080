"""Sweeps: algorithms run over a grid and many samples, resumably and on any executor.

A call becomes a `plan`. Its missing entries go through `dispatch` to one of the `executors`, whose
workers run a batch of them as a `job`; results that the user has `given` are scored in place. All
come back into a `table`, which `store` keeps on disk.
"""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from jsppa._model.network import Network
from jsppa._scenario import AnyScenario

if TYPE_CHECKING:
    import xarray as xr

_Algorithms = Iterable[Any] | Mapping[str, Any] | str | Callable[..., Any]
_BOTH_SOLVERS = ("paper_bounds", "capacity")


def sweep(
    scenario: AnyScenario | Iterable[Network],
    over: Mapping[str, Any] | None = None,
    drops: int | None = None,
    seed: int = 0,
    methods: _Algorithms = _BOTH_SOLVERS,
    out: str | os.PathLike[str] | None = None,
    executor: Any = None,
    *,
    samples: int | None = None,
    algorithms: _Algorithms | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    keep: bool = False,
    progress: bool = True,
    workers: int | None = None,
) -> "xr.Dataset":
    """Run each algorithm on each sample at each point of a grid. See docs/sweeps.md.

    The network at a point is ``dataclasses.replace(scenario, **point).drop(seed=(seed, sample))``.

    Args:
        scenario: A Scenario or a D2DScenario, whose drops are the samples; or networks, as from
            `load_networks`.
        over: Values for any fields of the Scenario, such as ``{"pmax_dbm": [30, 40, 46]}``. For
            networks, any of the problem's: `pmax`, `noise`, `min_rate`, `objective` and so on.
        samples: Networks at each grid point: 20 drops by default, or all of the networks.
        seed: Chooses the drops.
        algorithms: "capacity", "paper_bounds", names from `jsppa.baselines`, and functions from a
            Network to an Allocation. A dict gives each a name of your choice, and may hold an
            algorithm's results: powers as ``[sample, link]`` or ``[sample, subchannel, cell]``,
            (powers, users), or a list of Allocations. A DataArray is aligned by its coordinates.
            The default is "capacity", with "paper_bounds" if that covers the problem.
        out: A netCDF file. Each result is recorded as it comes, and a later call does only what
            the file lacks, or what falls short of a longer `time_limit` or a finer `tol`.
        executor: A concurrent.futures executor or a dask.distributed Client. None is this machine.
        workers: Without an executor, how many of this machine's cores to use; all by default.
        options: Keyword arguments for each algorithm, such as ``{"capacity": {"tol": 1e-6}}``.
        keep: Also keep the networks (`gain`, `noise`, `pmax`, `weights`), the allocations
            (`power`, `served_user`) and each user's rate (`user_rate`).
        progress: Show a progress bar.
        drops, methods: Older names for `samples` and `algorithms`. A call with neither of the
            new ones gives the dimensions `drop` and `method`, which xarray's `sel` takes for its
            own keywords, and ignores.

    Returns:
        `lower`, `upper`, `gap`, `status`, `seconds` and `message`, over the fields of `over`,
        `sample` and `algorithm`. A heuristic's value of the objective is its `lower`. Where one
        failed or was infeasible, that is NaN, `message` says why, and a RuntimeWarning reports it.

    Raises:
        ValueError: An argument is wrong, or `out` holds something with other settings.
        RuntimeError: Another sweep is writing to `out`.
    """
    from jsppa._sweep.display import hide_settings_in_jupyter
    from jsppa._sweep.executors import checked_executor
    from jsppa._sweep.plan import Plan
    from jsppa._sweep.run import run
    from jsppa._sweep.settings import DIMS, RELEASED_DIMS
    from jsppa._sweep.store import checked_path

    if samples is not None and drops is not None:
        raise ValueError("drops is another name for samples: pass only samples")
    if algorithms is not None and methods is not _BOTH_SOLVERS:
        raise ValueError("methods is another name for algorithms: pass only algorithms")
    dims = RELEASED_DIMS if samples is None and algorithms is None else DIMS
    if algorithms is None and methods is not _BOTH_SOLVERS:
        algorithms = methods
    executor = checked_executor(executor, workers)
    path = None if out is None else checked_path("out", out)
    samples = drops if samples is None else samples
    plan = Plan(scenario, over, samples, seed, algorithms, options, keep, dims)
    hide_settings_in_jupyter()
    return run(plan, path, executor, progress)


def load_results(path: str | os.PathLike[str]) -> "xr.Dataset":
    """Read all that a sweep's file holds into memory, also while it runs or after it was killed.

    Entries that have not been computed have the status "missing". The dimensions are those of
    the call that made the file.
    """
    from jsppa._sweep.display import hide_settings_in_jupyter
    from jsppa._sweep.store import checked_path, load

    hide_settings_in_jupyter()
    return load(checked_path("path", path))
