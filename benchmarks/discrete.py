"""Discrete power against its targets.

python benchmarks/discrete.py                 # everything: about ten minutes
python benchmarks/discrete.py --only links    # or labelling, many_links, cells, race
"""

import dataclasses
import itertools
import time
from collections.abc import Iterator

import numpy as np
from fairness import URBAN
from targets import Row, converging, drops, duration, peak_memory, reaching, report, timed

import jsppa

KINDS = {
    "2 to 65 m long, in 1,000 m": {},
    "2 to 65 m long, in 500 m": {"side_m": 500},
    "30 to 70 m long, in 500 m": {"side_m": 500, "length_m": (30, 70)},
}
NINE_LEVELS = {"pmax_dbm": 38, "power_levels_dbm": np.linspace(5, 38, 9), "max_sinr_db": 30}


def layouts(count: int, **fields: object) -> list[jsppa.Network]:
    """From gains alone. The links are in no order."""
    nets = [jsppa.D2DScenario(**fields).drop(seed) for seed in range(count)]
    return [dataclasses.replace(net, layout=None) for net in nets]


def links() -> Iterator[Row]:
    yield converging("20 links, gap 1e-4", layouts(100, links=20), 0.005, None)
    for name, fields in KINDS.items():
        yield converging(f"50 links, {name}, gap 1e-4", layouts(100, **fields), 0.5, 10)
    yield peak_memory("Peak memory of the process so far", 1000)


def labelling() -> Iterator[Row]:
    start = time.perf_counter()
    ds = jsppa.sweep(jsppa.D2DScenario(), samples=1000, keep=True, progress=False)
    seconds, done = time.perf_counter() - start, int((ds.status == "converged").sum())
    measured = f"{done:,} in {duration(seconds)}"
    yield "Labelling 1,000 standard layouts", "180 s", measured, seconds <= 180 and done == 1000


def many_links() -> Iterator[Row]:
    yield reaching("200 links in 2,000 m", layouts(3, links=200, side_m=2000), 0.1, 20)
    for count, seconds in (64, 20), (80, 20), (100, 20), (200, 20), (1024, 20):
        (net,) = layouts(1, links=count, side_m=1000 * (count / 50) ** 0.5)
        run = timed(jsppa.capacity, net, time_limit=seconds)
        measured = f"gap {run.gap:.2%} after {duration(run.seconds)}"
        yield f"{count:,} links, as dense as the standard", "", measured, True
    yield peak_memory("Peak memory of the process so far", 1000)


def cells() -> Iterator[Row]:
    yield converging(
        "Table I on/off, gap 1e-6", drops(100, power_levels="on_off"), 0.005, None, tol=1e-6
    )
    nets = drops(5, cells=19, users_per_cell=1, subchannels=1, isd_m=800, **NINE_LEVELS)
    yield reaching("19 cells of one user, nine levels and a cap", nets, 0.01, 20)
    nets = drops(3, **URBAN, objective="proportional_fair", power_levels="on_off")
    yield reaching("21 sectors on/off, proportional fair", nets, 0.02, 30)
    yield peak_memory("Peak memory of the process so far", 1000)


def enumerated(net: jsppa.Network) -> float:
    """The best sum rate of all sets of links, in NumPy, a block of sets at a time."""
    snr = net.gain[0, :, 0] * net.pmax / net.noise[0]
    own, low = snr.diagonal(), min(net.cells, 12)
    cross, best = snr - np.diag(own), 0.0
    on = np.zeros((2**low, net.cells))
    on[:, :low] = list(itertools.product((0, 1), repeat=low))
    for others in itertools.product((0, 1), repeat=net.cells - low):
        on[:, low:] = others
        best = max(best, np.log2(1 + on * own / (1 + on @ cross.T)).sum(axis=1).max())
    return best


def race() -> Iterator[Row]:
    """Not targets: one core each, and a gap of 1e-4. SCIP comes with `make rivals`."""
    from rivals import scip

    for count in 10, 15, 20, 25, 50:
        (net,) = layouts(1, links=count)
        ours, theirs = timed(jsppa.capacity, net, threads=1), scip(net, 1e-4, 10)
        over = f"{theirs.upper / ours.lower - 1:.0%} over after 10 s"
        times = [duration(ours.seconds), duration(theirs.seconds) if theirs.converged else over]
        agree = theirs.upper >= ours.lower * (1 - 1e-4)
        if count <= 25:
            start = time.perf_counter()
            agree &= ours.lower * (1 - 1e-12) <= enumerated(net) <= ours.upper
            times.append(duration(time.perf_counter() - start))
        yield f"{count} links: jsppa, SCIP, enumeration", "one optimum", "; ".join(times), agree


if __name__ == "__main__":
    jsppa.capacity(layouts(1, links=30)[0])
    jsppa.capacity(drops(1, cells=3, objective="max_min", power_levels="on_off")[0], 0.1)
    jsppa.capacity(drops(1, cells=12, users_per_cell=1, subchannels=1, **NINE_LEVELS)[0])
    report([links, cells, labelling, many_links, race])
