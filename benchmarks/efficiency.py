"""Energy efficiency against its targets.

python benchmarks/efficiency.py    # about two minutes
"""

import dataclasses
from collections.abc import Iterator

import numpy as np
from targets import Row, converging, drops, duration, interference_channels, report, timed

import jsppa

EFFICIENCY = {"objective": "energy_efficiency"}


def seven_cells() -> Iterator[Row]:
    """Each drop is solved for both objectives in turn, so that both see the same machine."""
    for dbm in 46, 20:
        pairs = zip(drops(100, pmax_dbm=dbm, **EFFICIENCY), drops(100, pmax_dbm=dbm), strict=True)
        runs = [[timed(jsppa.capacity, net) for net in pair] for pair in pairs]
        own, rate = np.median([[run.seconds for run in pair] for pair in runs], axis=0)
        done = sum(run.status == "converged" for run, _ in runs)
        target = f"all; median {duration(rate)}, as the sum rate"
        measured = f"{done} of {len(runs)}; median {duration(own)}"
        yield f"Table I, {dbm} dBm, gap 1e-4", target, measured, own <= rate and done == len(runs)
    floored = drops(30, min_rate=25, **EFFICIENCY)
    yield converging("Table I, 25 bit/s/Hz for each user, gap 0.005", floored, 2, None, tol=0.005)


def many_cells() -> Iterator[Row]:
    for cells, tol, median in (19, 1e-3, 0.5), (57, 1e-2, 5):
        nets = drops(10, cells=cells, **EFFICIENCY)
        yield converging(f"{cells} cells, gap {tol:g}", nets, median, None, tol=tol)


def ten_links() -> Iterator[Row]:
    """The sum rate over 1 + 5 Σ p, with a noise of 0.001, as in Matthiesen et al."""
    model = {"noise": 1e-3, "circuit_power": 0.1, "amplifier_efficiency": 0.2}
    nets = [dataclasses.replace(net, **model, **EFFICIENCY) for net in interference_channels(10)]
    yield converging("10 links, gap 1e-4", nets, 0.005, None)
    shares = [jsppa.capacity(dataclasses.replace(n, objective="max_min")).lower for n in nets]
    nets = [dataclasses.replace(n, min_rate=s / 2) for n, s in zip(nets, shares, strict=True)]
    yield converging("The same, each with half of the max-min rate", nets, None, None)


if __name__ == "__main__":
    jsppa.capacity(drops(1, cells=12, min_rate=5, **EFFICIENCY)[0], tol=0.05)
    report([seven_cells, many_cells, ten_links])
