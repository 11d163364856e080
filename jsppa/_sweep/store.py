"""A sweep on disk: a netCDF file that is only ever replaced whole, and the journal beside it."""

import contextlib
import io
import json
import math
import os
import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jsppa._files.csv import in_table_order
from jsppa._files.saved import replacing
from jsppa._sweep.journal import Journal, journal_path, read_journal
from jsppa._sweep.methods import PLAIN_TOL, SOLVERS
from jsppa._sweep.results import Record, Result
from jsppa._sweep.settings import (
    FORMAT_VERSION,
    Point,
    Settings,
    differences,
    edited,
    format_version,
    joined,
    key,
)
from jsppa._sweep.table import FORMAT, Table

# Earlier releases that pose the same problems, so that this one can add to their files.
_COMPARABLE_RELEASES = ("0.1.0", "0.2.0", "0.3.0")
# Every journal is written as this version reads it, unless its sweep needs a later one.
_LEAST_JOURNAL_VERSION = 3


class Store:
    """Takes the results of a sweep into its `table`, and into its journal if it has one."""

    def __init__(self, table: Table, journal: Journal | None = None) -> None:
        self.table, self._journal = table, journal

    def add(self, point: Point, record: Record) -> None:
        """Record results, or the networks that are kept with them."""
        self.table.put(point, record)
        if self._journal:
            kind = "networks" if record.algorithm is None else "entry"
            place = point, record.samples.tolist(), record.algorithm
            self._journal.append({kind: place, "columns": record.columns})


@contextlib.contextmanager
def open_store(out: Path | None, asked: Settings) -> Iterator[Store]:
    """Lock `out` and take up what it holds. On leaving, however, write all that is known."""
    if out is None:
        yield Store(Table(asked))
        return
    out.parent.mkdir(parents=True, exist_ok=True)
    with contextlib.closing(Journal(out)) as journal, _explaining(out):
        held = _replayed(out, _read(out) if _exists(out) else None)
        table = _continued(out, held, asked, set_aside=True)
        if held is None or key(held.settings) != key(table.settings) or table.to_do(asked).any():
            version = max(_LEAST_JOURNAL_VERSION, format_version(table.settings))
            journal.append({"format_version": version, "settings": table.settings}, sync=True)
        try:
            yield Store(table, journal)
        finally:
            if not journal.empty:
                _move_into_file(out, table, journal)


def _move_into_file(out: Path, table: Table, journal: Journal) -> None:
    try:
        _write(out, table.dataset())
    except PermissionError:  # Windows cannot replace a file that is open.
        warnings.warn(
            f"{out} could not be replaced: is it open in another program? The results are safe in "
            f"{journal_path(out).name}, which load_results reads too. Close the file, and the "
            "same call writes it",
            RuntimeWarning,
            stacklevel=6,
        )
    else:
        journal.clear()


def load(path: Path) -> xr.Dataset:
    """The file, with whatever a running or killed sweep has added in its journal."""
    # The journal is read first: a sweep that ends meanwhile has moved it into the file.
    records = list(read_journal(path))
    if not records:
        return _read(path)
    table = _replayed(path, _read(path) if _exists(path) else None, records)
    return _read(path) if table is None else table.dataset()


def checked_path(name: str, value: Any) -> Path:
    """`value` as the path of a file, with links followed so that each file has one lock."""
    if not isinstance(value, str | os.PathLike) or Path(value).expanduser().is_dir():
        raise ValueError(f"{name} is {value!r:.80}: pass a file's path, such as 'results/power.nc'")
    return Path(value).expanduser().resolve()


def _exists(path: Path) -> bool:
    return path.exists() and path.stat().st_size > 0


def _read(path: Path) -> xr.Dataset:
    foreign = f"{path} is not a jsppa sweep, or is damaged: check the path"
    with open(path, "rb") as file:
        try:
            ds = xr.open_dataset(file, engine="h5netcdf", decode_timedelta=False)
        except (OSError, ValueError):
            raise ValueError(foreign) from None
        with ds:
            if ds.attrs.get("format") != FORMAT:
                raise ValueError(foreign)
            _check_version(path, ds.attrs.get("format_version"), ds.attrs.get("settings"))
            ds.load()
    ds = ds.drop_encoding()
    texts = [name for name, variable in ds.variables.items() if variable.dtype.kind == "U"]
    return ds.assign({name: ds.variables[name].astype(object) for name in texts})


def _check_version(path: Path, version: Any, settings: str | None) -> None:
    """A file has the lowest version that its settings allow: a higher one hides something new."""
    latest = FORMAT_VERSION
    if version in range(2, FORMAT_VERSION + 1) and settings:
        with contextlib.suppress(ValueError, KeyError):
            latest = format_version(json.loads(settings))
    if version not in range(1, latest + 1):
        raise ValueError(
            f"{path} has format version {version}, and this jsppa reads such a sweep up to "
            f"version {latest}: upgrade jsppa"
        )


def _replayed(out: Path, ds: xr.Dataset | None, records: Any = None) -> Table | None:
    """The table of a file and its journal. Replaying a record twice does no harm."""
    try:
        table = None if ds is None else Table.from_dataset(ds)
    except (ValueError, KeyError) as error:
        raise ValueError(f"{out} cannot be continued, as {error}: choose another out") from None
    for record in read_journal(out) if records is None else records:
        if "settings" in record:
            _check_version(journal_path(out), record["format_version"], None)
            table = _continued(out, table, record["settings"], set_aside=False)
        elif table is not None:
            _apply(table, record)
    return table


def _apply(table: Table, line: dict[str, Any]) -> None:
    point, samples, algorithm = line.get("entry") or line["networks"]
    if "columns" in line:
        parts = [(algorithm, line["columns"])]
    else:  # Version 1 has a line for each result, which may bring its network.
        *scalars, kept = line["result"]
        result = dict(zip(Result._fields, scalars, strict=False)) | (kept or {})
        parts = [(None, line["network"] or {}), (algorithm, result)]
        samples, parts = [samples], [(a, {k: [v] for k, v in part.items()}) for a, part in parts]
    for owner, part in parts:
        columns = {name: np.asarray(values) for name, values in part.items()}
        table.put(tuple(point), Record(np.array(samples, dtype=int), owner, columns))


def _continued(out: Path, held: Table | None, asked: Settings, *, set_aside: bool) -> Table:
    """The table that has room for `asked`, and all of `held` that still stands."""
    finished = held.with_results() if held else set()
    if held is None or not finished:
        return Table(asked)
    held = _in_order_of_names(held, asked)
    if found := differences(held.settings, asked, finished):
        files = " and ".join(p.name for p in (out, journal_path(out)) if _exists(p))
        raise ValueError(
            f"{out} holds a sweep with other settings: {'; '.join(found)}. Choose another out, or "
            f"delete {files} to start again"
        )
    settings, stale = joined(held.settings, asked), edited(held.settings, asked)
    table = held.rearranged(settings, without=stale)
    for name in finished:
        if (old := held.settings["methods"][name])["builtin"] in SOLVERS:
            _hold_to_options(table, name, old["options"])
    if set_aside:
        _check_environment(out, table, asked)
        _check_names(out, held.settings, asked, settings)
        for name in sorted(stale & finished):
            _set_aside(out, held, name)
    return table


def _in_order_of_names(held: Table, asked: Settings) -> Table:
    """Release 0.2.0 sorted a table's named samples. Put its results in the table's own order."""
    old, new = held.settings["networks"] or [], asked["networks"] or []
    gains_names = "sample_names" in asked and "sample_names" not in held.settings
    if not gains_names or old == new or sorted(old) != sorted(new):
        return held
    names = dict(zip(new, asked["sample_names"], strict=True))
    if not isinstance(names[old[0]], str) or not in_table_order([names[mark] for mark in old]):
        return held
    # Given results were scored on the wrong samples, so they count as changed.
    methods = {
        name: method | {"fingerprint": "sorted"} if "given" in method else method
        for name, method in held.settings["methods"].items()
    }
    settings = held.settings | {"networks": new, "methods": methods}
    place = {mark: i for i, mark in enumerate(old)}
    return held.rearranged(settings, samples=[place[mark] for mark in new])


def _hold_to_options(table: Table, name: str, old: dict[str, Any]) -> None:
    """Judge a solver's stored entries by its new `tol` and `time_limit`, in place of the `old`.

    One that now meets the tolerance has converged. One that more effort could improve is outdated.
    """
    method, column = table.settings["methods"][name], table.algorithms[name]
    if (new := method["options"]) == old:
        return
    status, seconds = (table.arrays[variable][..., column] for variable in ("status", "seconds"))
    tol, limit = new["tol"] or PLAIN_TOL, new["time_limit"] or math.inf
    bracketed = ~np.isin(status, ("missing", "failed", "infeasible"))
    # The gap of paper_bounds is not what its `tol` limits.
    meets_tol = (table.gaps()[..., column] <= tol) & (method["builtin"] == "capacity")
    finer = new["tol"] != old["tol"] and tol < (old["tol"] or math.inf)
    # Releases up to 0.3.0 also gave up on a `tol` that more time can now reach.
    cut_short = (status == "time_limit") | ((status == "rounding_limit") & bool(new["tol"]))
    # A call before the last may have given an entry longer than the last did.
    longer = cut_short & (limit > np.fmax(seconds, old["time_limit"] or math.inf))
    status[bracketed & (finer | longer)] = "outdated"
    status[bracketed & meets_tol] = "converged"


def _check_environment(out: Path, table: Table, asked: Settings) -> None:
    there, here = table.settings["environment"], asked["environment"]
    comparable = [here, *({**here, "jsppa": release} for release in _COMPARABLE_RELEASES)]
    if there not in comparable and table.to_do(asked).any():
        raise ValueError(
            f"{out} was made with {there}, and this is {here}, so new results might not be "
            "comparable: choose another out, or install the jsppa and numpy that made it"
        )


def _check_names(out: Path, held: Settings, asked: Settings, both: Settings) -> None:
    """New names for some of the samples must not be those of others."""
    there, here, joint = (Counter[Any](s.get("sample_names", ())) for s in (held, asked, both))
    for name, count in joint.items():
        if count > max(there[name], here[name], 1):
            raise ValueError(
                f"{out} would have two samples named {name!r}, as this call names only some of "
                "them, or names them otherwise: pass all with their names, or choose another out"
            )


def _set_aside(out: Path, held: Table, name: str) -> None:
    """Save the results of a function that was edited since, as a sweep of their own."""
    method = held.settings["methods"][name]
    stem = f"{out.stem}.before-edit-{method['fingerprint'][:8]}"
    path, copies = out.with_name(stem + out.suffix), 1
    while path.exists():
        copies += 1
        path = out.with_name(f"{stem}-{copies}{out.suffix}")
    _write(path, held.rearranged({**held.settings, "methods": {name: method}}).dataset())
    print(
        f"jsppa: {name} has changed, so it runs again. Its old results are in {path.name}.",
        file=sys.stderr,
    )


def _write(path: Path, ds: xr.Dataset) -> None:
    # HDF5 does not recover from a failed write, so it writes to memory.
    with _away_from_dask():
        ds.to_netcdf(image := io.BytesIO(), engine="h5netcdf")  # type: ignore[call-overload]
    with replacing(path) as file:
        file.write(image.getbuffer())


def _away_from_dask() -> contextlib.AbstractContextManager[Any]:
    """Stop xarray from asking a dask cluster for a lock: the cluster may be what just died."""
    dask = sys.modules.get("dask")
    return dask.config.set(scheduler="synchronous") if dask else contextlib.nullcontext()


@contextlib.contextmanager
def _explaining(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno is None or isinstance(error, ConnectionError):
            raise
        raise OSError(
            error.errno,
            f"the sweep into {out} stopped: {error.strerror}. What was recorded is safe: fix that, "
            "and the same call does the rest",
        ) from error
