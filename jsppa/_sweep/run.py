"""One sweep from start to end: do what is missing, and report what went wrong."""

import functools
import json
import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from tqdm import tqdm

from jsppa._model.bounds import LooseBoundWarning
from jsppa._model.checks import Ints
from jsppa._model.network import arrays_of, extensions
from jsppa._model.words import number_of
from jsppa._scoring.score import USERS_CHOSEN
from jsppa._sweep import labels
from jsppa._sweep.dispatch import Dispatcher
from jsppa._sweep.executors import backend
from jsppa._sweep.job import Toolkit
from jsppa._sweep.methods import SOLVERS, SUM_RATE_ONLY
from jsppa._sweep.plan import Plan
from jsppa._sweep.results import Record
from jsppa._sweep.samples import Samples
from jsppa._sweep.settings import dims, plain, points, shown
from jsppa._sweep.store import Store, open_store
from jsppa._sweep.table import Table


def run(plan: Plan, out: Path | None, executor: Any, progress: bool) -> xr.Dataset:
    """Bring `out` up to date with `plan`, and return the part that the plan asks for."""
    with open_store(out, plan.settings) as store:
        _add_labels(plan, store.table)
        if (to_do := store.table.to_do(plan.settings)).any():
            _compute(plan, store, to_do, executor, progress)
    table = store.table
    if table.settings is not plan.settings:
        table = table.rearranged({**plan.settings, "environment": table.settings["environment"]})
        _add_labels(plan, table)
    _report(table)
    return table.dataset()


def _compute(
    plan: Plan, store: Store, to_do: NDArray[np.bool_], executor: Any, progress: bool
) -> None:
    table, names, grid = store.table, list(plan.settings["methods"]), points(plan.settings)
    keep, done = table.settings["keep"], to_do.size - int(to_do.sum())
    if progress and "dims" not in plan.settings:
        _name_the_trap()
    # The text bar needs no widgets, so it also shows under papermill and in a saved notebook.
    style: dict[str, Any] = {"desc": "sweep", "unit": " results", "mininterval": 0.5, "miniters": 1}
    with (
        warnings.catch_warnings(),  # Jobs in this process change the filters.
        tqdm(total=to_do.size, initial=done, disable=not progress, smoothing=0.02, **style) as bar,
    ):

        def record(point: int, results: list[Record]) -> None:
            for result in results:
                if keep:
                    samples = result.samples[result.columns["status"] != "failed"]
                    new = samples[table.shapes[table.points[grid[point]], samples, 0] == 0]
                    for networks in _networks(plan.sources[point], new):
                        store.add(grid[point], networks)
                store.add(grid[point], result)
                bar.update(len(result.samples))

        for name, given in plan.given.items():
            for point, source in enumerate(plan.sources):
                samples = np.flatnonzero(to_do[point, :, names.index(name)])
                for result in given.scored(point, source, samples, keep):
                    record(point, [result])
            to_do[..., names.index(name)] = False
        if entries := np.flatnonzero(to_do).tolist():
            needed = {n: plan.methods[n] for i, n in enumerate(names) if to_do[..., i].any()}
            toolkit = Toolkit(needed, keep, plan.settings["environment"])
            with backend(executor, toolkit, len(entries)) as workers:
                Dispatcher(plan, workers, entries, record).run()


@functools.cache
def _name_the_trap() -> None:
    print(
        "jsppa: xarray ignores ds.sel(method=...) and ds.sel(drop=...). Call sweep with samples= "
        "or algorithms=, then use ds.sel(algorithm=...) and ds.sel(sample=...).",
        file=sys.stderr,
    )


def _networks(source: Samples, samples: Ints) -> Iterator[Record]:
    for numbers, block in source.blocks(samples):
        columns = arrays_of(block)
        for name in set(extensions(block)) - columns.keys():
            value = (
                shown(plain(block.power_levels)) if name == "power_levels" else vars(block)[name]
            )
            columns[name] = np.full(len(numbers), value, dtype=object)
        yield Record(numbers, None, columns)


def _add_labels(plan: Plan, table: Table) -> None:
    """Fill in those that differ by sample. They are no work, so they pass through no journal."""
    names = [name for name, shared in table.settings.get("labels", {}).items() if shared is None]
    grid = points(plan.settings)
    for sample, arrays in labels.by_sample(plan.networks, names):
        record = Record(np.array([sample]), None, {k: v[None] for k, v in arrays.items()})
        for point in grid:
            table.put(point, record)


def _report(table: Table) -> None:
    """Warn once for each algorithm and each way in which it fell short."""
    for name, column in table.algorithms.items():
        statuses, messages = (table.arrays[v][..., column] for v in ("status", "message"))
        builtin = table.settings["methods"][name]["builtin"]
        if builtin in SUM_RATE_ONLY and "objectives" in table.settings:
            warnings.warn(
                f"{name} sets its powers for the plain sum rate, whatever the objective, minimum "
                "rates and cap that it is scored on. priced_waterfilling and equal_power do not",
                stacklevel=4,
            )
        for status, count in Counter(statuses.ravel().tolist()).items():
            share = f"{count:,} of {number_of(statuses.size, 'network')}"
            if status == "failed" or (status == "infeasible" and builtin not in SOLVERS):
                point, sample = np.argwhere(statuses == status)[0]
                warnings.warn(
                    f"{name} {'failed' if status == 'failed' else 'was infeasible'} on {share}, "
                    f"where its rate is NaN. The first, at {_place(table, point, sample)}: "
                    f"{messages[point, sample]}. The variable `message` has them all",
                    RuntimeWarning,
                    stacklevel=4,
                )
            elif status not in ("converged", "heuristic", "infeasible"):
                unmet = (table.arrays["lower"][..., column][statuses == status] == -np.inf).sum()
                message = (
                    f"{name} ended with {status!r} on {share}: {_looseness(status, count, unmet)}"
                )
                warnings.warn(message, LooseBoundWarning, stacklevel=4)
        if "objectives" in table.settings and (messages == USERS_CHOSEN).any():
            warnings.warn(f"{name}: {USERS_CHOSEN}", RuntimeWarning, stacklevel=4)


def _looseness(status: str, count: int, unmet: int) -> str:
    """The meaning and the cure of `count` early stops, `unmet` of them with no allocation."""
    text = "those bounds are valid, but loose"
    if unmet:
        text += f". On {unmet:,}, no allocation that meets the minimum rates is known"
    kept = "with the same out, no other entry is redone"
    if status == "rounding_limit":
        return f"{text}. To go on, pass a tol in options, or a longer time_limit with it; {kept}"
    cures = ["time_limit"] * (status == "time_limit") + ["tol"] * int(unmet < count)
    cure = f". Raise {' or '.join(cures)} in options; {kept}"
    return text + cure * bool(cures)


def _place(table: Table, point: int, sample: int) -> str:
    values = zip(sorted(table.settings["over"]), list(table.points)[point], strict=True)
    where = "".join(f"{field}={shown(json.loads(value)):.60}, " for field, value in values)
    if names := table.settings.get("sample_names"):
        where += f"sample_name={names[sample]}, "
    return f"{where}{dims(table.settings)[0]}={sample}"
