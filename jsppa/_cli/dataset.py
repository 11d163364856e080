"""`jsppa solve` on a dataset: one sweep, its summary, and its results as plain arrays."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jsppa._files.allocations import file_arrays
from jsppa._files.saved import write_arrays
from jsppa._model.checks import whole_number
from jsppa._model.labels import Labels
from jsppa._model.network import Network
from jsppa._model.stack import Networks
from jsppa._model.words import gap_text, number_of, rate_text
from jsppa._scoring.ranking import rank
from jsppa._sweep import sweep


def label(
    nets: Networks, algorithms: dict[str, Any], options: dict[str, Any], out: Path | None
) -> xr.Dataset:
    """Solve every sample, and write the results to `out`.

    Only a sweep's own file can be resumed, so one lies beside any other until that is written.
    """
    record = out
    if out is not None and out.suffix.lower() != ".nc":
        record = out.with_name(f"{out.name}.partial.nc")
    workers = whole_number("threads", options.pop("threads")) if "threads" in options else None
    solvers = {name: options for name in algorithms if name != "allocation"}
    keep = out is not None
    ds = sweep(nets, algorithms=algorithms, options=solvers, out=record, keep=keep, workers=workers)
    if out is not None and record is not None and record != out:
        labels = nets[0].labels
        write_arrays(out, _arrays(ds, out), labels and Labels(labels.subchannel, labels.cell))
        record.unlink(missing_ok=True)
    return ds


def summary(ds: xr.Dataset, net: Network) -> str:
    """Each solver's mean bounds, rounded outwards, and the ranking of all else against them."""
    lines = []
    for name in ds.algorithm.values:
        results = ds.sel(algorithm=name)
        statuses = Counter(results.status.values.tolist()).most_common()
        rows = {"status": ", ".join(f"{count:,} {status}" for status, count in statuses)}
        if (solved := np.isfinite(results.lower.values)).any():
            where = f"the mean of {number_of(solved.sum(), 'sample')}"
            for bound in "lower", "upper":
                if np.isfinite(mean := float(results[bound].values[solved].mean())):
                    text = rate_text(mean, net.subchannel_bandwidth_hz, bound, net.objective)
                    rows["rate" if name == "allocation" else bound] = f"{text}, {where}"
        if name != "allocation":
            if solved.any():
                rows["gap"] = f"{gap_text(results.gap.values[solved].max())} at most"
            rows["seconds"] = f"{np.nansum(results.seconds.values):.3g} in all"
        lines += [name, *(f"  {key:8}{text}" for key, text in rows.items())]
    if ds.sizes["algorithm"] > 1 and np.isfinite(ds.upper.sel(algorithm="capacity")).any():
        lines.append(str(rank(ds)))
    return "\n".join(lines)


def _arrays(ds: xr.Dataset, out: Path) -> dict[str, Any]:
    best = ds.sel(algorithm="capacity")
    arrays = file_arrays(out, best.power.values, best.served_user.values.astype(np.int64))
    arrays |= {name: best[name].values for name in ("lower", "upper", "gap", "user_rate")}
    arrays["status"] = best.status.values.astype(str)
    if "sample_name" in ds.coords:
        arrays["sample_name"] = np.array(ds.sample_name.values.tolist())
    if "allocation" in ds.algorithm:
        arrays["allocation_rate"] = ds.lower.sel(algorithm="allocation").values
    if "paper_bounds" in ds.algorithm:
        paper = ds.sel(algorithm="paper_bounds")
        arrays |= {f"paper_{name}": paper[name].values for name in ("lower", "upper")}
    return arrays
