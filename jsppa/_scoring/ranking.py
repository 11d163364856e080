"""The algorithms of a sweep, ranked by their proved share of the optimum, as a paper's table."""

import csv
import math
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jsppa._files.csv import spreadsheet_text
from jsppa._files.saved import as_path, write_text
from jsppa._model.bounds import MARGIN, ZERO_OPTIMUM
from jsppa._model.checks import positive_number
from jsppa._model.objectives import far_over
from jsppa._model.words import number_of
from jsppa._scoring.statistics import dimensions, mean_over_drops, names_of
from jsppa._scoring.sweeps import unconverged_gap, unit_factor, warn_of_silent_users
from jsppa._scoring.tables import DASH, Rows, as_html, as_latex, as_text

# In bit/s/Hz. Iterative methods turn a link down for ever, but never quite off.
_UNSERVED_BELOW = 1e-3
_UNSOLVED = "the solver failed or has yet to run"


@dataclass(frozen=True, eq=False, repr=False)
class Ranking:
    """What `rank` returns. It shows as a table in Jupyter and in a terminal.

    Attributes:
        table: One row for each algorithm, best first. Shares are fractions of 1.

            - rank: From 1; missing for one that failed or was infeasible on any network.
            - share_low, share_high: Proved bounds on the mean share, over the networks scored.
            - interval_low, interval_high: Confidence interval for the mean over all samples.
            - rate, seconds: Mean value of the objective, and median run time.
            - user_rate_p5, user_rate_median, unserved: For a sweep with ``keep=True``,
              percentiles of the users' rates in `unit`, and the share under `unserved_below`.
            - scored, networks: How many networks it was scored on, and out of how many.
            - missed_min_rate: On how many of them it missed a minimum rate, if any algorithm did.
        confidence: The level of the intervals.
        unserved_below: The rate in bit/s/Hz under which a user counts as unserved.
        infeasible: How many networks are left out, as no allocation can meet their minimum rates.
        missing: How many are left out, as the solver has no result for them.
        unit: That of the rates in `table`. With "Mbit/s", an efficiency is in Mbit/J.
    """

    table: pd.DataFrame
    confidence: float
    unserved_below: float = _UNSERVED_BELOW
    infeasible: int = 0
    missing: int = 0
    unit: str = "bit/s/Hz"
    _unconverged_gap: float | None = None

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Write `table` to `path` at full precision or, without a path, return the text.

        A name that a spreadsheet would take for a formula, number or date gets a ``'`` in front.
        """
        table = self.table.rename(index=spreadsheet_text)
        text = table.to_csv(quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        return _written(text, path, for_excel=True)

    def to_latex(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Write a ``tabular`` that needs no package to `path` or, without one, return the text."""
        return _written(as_latex(self._rows()), path, for_excel=False)

    def _repr_html_(self) -> str:
        return as_html(self._rows()) + "".join(f"<p>{note}</p>" for note in self._notes())

    def __repr__(self) -> str:
        return "\n".join([as_text(self._rows(), DASH), *self._notes()])

    def __str__(self) -> str:
        # `print` may write to a file, whose encoding is not the terminal's.
        return "\n".join([as_text(self._rows(), "-"), *self._notes()])

    def _notes(self) -> list[str]:
        counts = {"their minimum rates cannot be met": self.infeasible, _UNSOLVED: self.missing}
        return [f"Networks left out, as {why}: {count:,}" for why, count in counts.items() if count]

    def _rows(self) -> Rows:
        """The header and the rows, as plain text."""
        table = self.table.assign(rank=self.table["rank"].astype(float))
        columns: dict[str, Callable[[Any], str]] = {
            "Rank": lambda row: _shown(row.rank, ".0f"),
            str(table.index.name).title(): lambda row: row.Index,
            "Share (%)": lambda row: _percents(row.share_low, row.share_high),
            f"{100 * self.confidence:g}% interval": lambda row: _percents(
                row.interval_low, row.interval_high
            ),
            "Time (ms)": lambda row: _shown(1e3 * row.seconds, ".2f"),
        }
        if "unserved" in table:
            # A rate in Mbit/s is the smaller number, for subchannels under 1 MHz.
            form = ".2f" if self.unit == "bit/s/Hz" else ".3f"
            columns[f"Cell edge (5%, {self.unit})"] = lambda row: _shown(row.user_rate_p5, form)
            columns[f"Median user ({self.unit})"] = lambda row: _shown(row.user_rate_median, form)
            unserved = f"Unserved (% under {self.unserved_below:g} bit/s/Hz)"
            columns[unserved] = lambda row: _shown(100 * row.unserved, ".1f")
        if (table.scored < table.networks).any():
            columns["Scored"] = lambda row: f"{row.scored} of {row.networks}"
        if "missed_min_rate" in table:
            columns["Missed a minimum rate"] = lambda row: (
                f"{row.missed_min_rate} of {row.networks}"
            )
        return [
            [*columns],
            *([cell(row) for cell in columns.values()] for row in table.itertuples()),
        ]


def rank(
    ds: xr.Dataset,
    confidence: float = 0.95,
    *,
    unserved_below: float = _UNSERVED_BELOW,
    missed_as_zero: bool = False,
    unit: str = "bit/s/Hz",
) -> Ranking:
    """Rank the algorithms of a sweep by the mean of their proved lowest share of the optimum.

    Grid points share their samples, so each sample is averaged over the grid first, and counts
    once in the confidence interval. To rank at one point, pass ``ds.sel(pmax_dbm=46)``. An
    algorithm that was not scored on every network comes last, with no rank: its mean is not
    comparable. A network whose minimum rates are proved infeasible counts for nobody.

    Args:
        ds: The result of a sweep whose algorithms include "capacity", under any name.
        confidence: The level of Student's t intervals over the samples.
        unserved_below: The rate in bit/s/Hz under which a user counts as unserved.
        missed_as_zero: Score an allocation that misses a minimum rate as 0, as papers do, rather
            than not at all.
        unit: Of the rates in the table: "bit/s/Hz", or "Mbit/s" where the bandwidth is known.

    Warns:
        RuntimeWarning: The solver has no result for some networks, or their optimum is 0; or an
            algorithm is over the upper bound.
    """
    if not isinstance(ds, xr.Dataset) or "lower" not in ds or set(dimensions(ds)) - set(ds.dims):
        raise ValueError(
            "ds is not a sweep with its samples and algorithms: pass what sweep returns"
        )
    unserved_below = positive_number("unserved_below", unserved_below)
    factor = unit_factor(ds, unit)
    warn_of_silent_users(ds)
    algorithm = dimensions(ds)[1]
    names = list(ds[algorithm].values)
    solved = ds[["lower", "upper"]].sel({algorithm: names_of(ds, "capacity")})
    if solved.upper.isnull().all():
        raise ValueError(
            f"ds has no results of 'capacity' to score against: add it to {algorithm}s"
        )
    # Where the solver ran under several names, all of their brackets hold.
    upper = solved.upper.min(algorithm)
    _warn_of_excess(ds.lower, upper, algorithm)
    ds = ds.assign(lower=ds.lower.where(~far_over(ds.lower, upper)).assign_attrs(ds.lower.attrs))
    best = ds.lower.where(ds.lower <= upper).max(algorithm)
    optimum = xr.Dataset({"lower": best, "upper": upper})
    infeasible, missing = optimum.upper == -np.inf, int(optimum.upper.isnull().sum())
    optimum = optimum.where(~infeasible)
    if optimum.upper.isnull().all():
        raise ValueError("no network of ds can meet its minimum rates: sweep a lower min_rate")
    zero = int((optimum.upper == 0).sum()) * ("objective" in ds.lower.attrs)
    for count, why in (missing, f"there is no score, as {_UNSOLVED}"), (zero, ZERO_OPTIMUM):
        if count:
            message = f"on {count:,} of {number_of(optimum.upper.size, 'network')}, {why}"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
    each = (ds.sel({algorithm: name}) for name in names)
    rows = [_row(one, optimum, confidence, unserved_below, missed_as_zero, factor) for one in each]
    table = pd.DataFrame(rows, index=pd.Index(names, name=algorithm))
    if not table.missed_min_rate.any():
        del table["missed_min_rate"]
    complete = table.share_low.where(table.scored == table.networks)
    table.insert(0, "rank", complete.rank(ascending=False, method="min").astype("Int64"))
    table = table.sort_values(["rank", "share_low"], ascending=[True, False])
    left_out = int(infeasible.sum()), missing
    return Ranking(table, confidence, unserved_below, *left_out, unit, unconverged_gap(ds))


def _warn_of_excess(values: xr.DataArray, upper: xr.DataArray, algorithm: str) -> None:
    """Name each algorithm that has a value over the proved bound."""
    for name in values[algorithm].values:
        own = values.sel({algorithm: name})
        if count := int((own > upper).sum()):
            warnings.warn(
                f"{name} is over the upper bound on {number_of(count, 'network')}, and is not "
                f"scored on {int(far_over(own, upper).sum()):,} of them. It meets a min_rate only "
                "within the allowance for rounding, or ds joins the results of different networks",
                RuntimeWarning,
                stacklevel=3,
            )


def _row(
    results: xr.Dataset,
    optimum: xr.Dataset,
    confidence: float,
    unserved_below: float,
    missed_as_zero: bool,
    factor: Any,
) -> dict[str, float]:
    counted = optimum.upper.notnull()
    rate = results.lower.where(counted & (results.lower > -np.inf))
    missed = counted & _missed(results)
    if missed_as_zero:
        rate = rate.where(~missed, 0.0)
    grid = set(rate.dims) - {dimensions(rate)[0]}
    low, high = (
        mean_over_drops(_share(rate, capacity).mean(grid), confidence)
        for capacity in (optimum.upper, optimum.lower * (1 - MARGIN))
    )
    row = {
        "share_low": float(low.average),
        "share_high": float(high.average),
        "interval_low": float(low.low.clip(0, 1)),
        "interval_high": float(high.high.clip(0, 1)),
        "rate": float((rate * factor).mean()),
        "seconds": _percentile(results.seconds.values, 50),
    }
    if "user_rate" in results:
        users = results.user_rate
        row["user_rate_p5"] = _percentile((users * factor).values, 5)
        row["user_rate_median"] = _percentile((users * factor).values, 50)
        row["unserved"] = float((users < unserved_below).where(users.notnull()).mean())
    return row | {
        "scored": int(rate.count()),
        "networks": int(counted.sum()),
        "missed_min_rate": int(missed.sum()),
    }


def _missed(results: xr.Dataset) -> Any:
    """Where the constraint that was broken is a minimum rate."""
    if "status" not in results or "message" not in results:
        return False
    broken = results.status == "infeasible"
    broken.values[broken.values] = ["min_rate" in m for m in results.message.values[broken.values]]
    return broken


def _share(rate: xr.DataArray, capacity: xr.DataArray) -> xr.DataArray:
    """As in `Score.fraction`, a share is at most 1, and is 1 where the capacity is 0."""
    return (rate / capacity).where(~(rate >= capacity), 1.0)


def _percentile(values: Any, percent: float) -> float:
    return math.nan if np.isnan(values).all() else float(np.nanpercentile(values, percent))


def _shown(value: float, form: str) -> str:
    return DASH if math.isnan(value) else format(value, form)


def _percents(low: float, high: float) -> str:
    """An interval of shares, rounded outwards."""
    if math.isnan(low):
        return DASH
    return f"{math.floor(low * 1e4) / 100:.2f}{DASH}{math.ceil(high * 1e4) / 100:.2f}"


def _written(text: str, path: str | os.PathLike[str] | None, for_excel: bool) -> str | None:
    if path is None:
        return text
    write_text(as_path(path), text, for_excel=for_excel)
    return None
