"""Small networks, whose gap must close: whole subchannels, and minimum rates at the edge.

python benchmarks/small.py                  # about fifteen minutes
python benchmarks/small.py --only textbook  # or same_gains, random_networks, finer_tol
"""

import dataclasses
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from targets import Row, drops, duration, reaching, report, timed

import jsppa

OBJECTIVES = ("sum_rate", "proportional_fair", "max_min", "energy_efficiency")
RANDOM_NETWORKS = 1000


def textbook() -> Iterator[Row]:
    for objective, size, gap, seconds in [
        ("max_min", (1, 10, 16), 0.002, 3),
        ("proportional_fair", (1, 10, 16), 0.002, 3),
        ("max_min", (2, 5, 8), 0.02, 20),
        ("max_min", (2, 10, 16), 0.05, 60),
    ]:
        sizes = dict(zip(("cells", "users_per_cell", "subchannels"), size, strict=True))
        work = f"{objective}, {' x '.join(map(str, size))}"
        yield reaching(work, drops(5, objective=objective, **sizes), gap, seconds, np.max)


def stored_networks(prefix: str) -> list[jsppa.Network]:
    """Those of stalls.npz in `JSPPA_REFERENCE_DATA` whose names begin so."""
    with np.load(Path(os.environ["JSPPA_REFERENCE_DATA"]) / "stalls.npz") as stored:
        fields: dict[str, dict] = {}
        for key in stored:
            name, field = key.split("/")
            if name.startswith(prefix) and field != "reached":
                fields.setdefault(name, {})[field] = stored[key][()]
    return [jsppa.Network(**arguments) for arguments in fields.values()]


def same_gains() -> Iterator[Row]:
    """The F-SPARC problem of Letchford, Ni and Zhong: one cell, whose users have the same gains."""
    if "JSPPA_REFERENCE_DATA" in os.environ:
        yield reaching("F-SPARC, 1 x 3 x 14", stored_networks("sparc"), 1e-4, 10, np.max)


def draw_size(rng: np.random.Generator) -> tuple[int, int, int]:
    """Subchannels, cells and users a cell: up to 7 links, or up to 12 on several subchannels."""
    if rng.random() < 0.2:
        return 1, int(rng.integers(2, 8)), int(rng.choice([1, 1, 2]))
    cells = int(rng.integers(1, 4))
    subchannels = int(rng.integers(2, min(8, 12 // cells) + 1))
    return subchannels, cells, int(rng.integers(1, min(4, subchannels) + 1))


def draw_channels(rng: np.random.Generator) -> jsppa.Network:
    """A drop of the paper's model, or Rayleigh gains with weak to strong interference."""
    subchannels, cells, users = draw_size(rng)
    if rng.random() < 0.4:
        scenario = jsppa.Scenario(
            cells=cells, users_per_cell=users, subchannels=subchannels, pmax_dbm=rng.uniform(10, 46)
        )
        net = scenario.drop(int(rng.integers(2**31)))
        return jsppa.Network(net.gain * net.pmax / net.noise[..., None])
    cross = np.where(np.eye(cells)[:, None], 1, 10 ** rng.uniform(-2, 0))
    gain = rng.exponential(size=(subchannels, cells, users, cells)) * cross
    if rng.random() < 0.1:
        gain[:] = gain[0]
    return jsppa.Network(gain * 10 ** rng.uniform(0, 3))


def draw_network(seed: int, seconds: float = 2) -> jsppa.Network:
    """Any objective and option. Half have minimum rates, at 90 to 99.9% of what can be reached.

    That is found in at most so many `seconds`.
    """
    rng = np.random.default_rng(seed)
    net, options = draw_channels(rng), {}
    if rng.random() < 0.2:
        options["max_sinr"] = 10 ** rng.uniform(0.5, 3)
    if rng.random() < 0.2:
        levels = 10 ** rng.uniform(-2, 0, 3) * min(1, 2 / net.subchannels)
        options["power_levels"] = "on_off" if rng.random() < 0.5 else levels
    net = dataclasses.replace(net, **options)
    options = {"objective": str(rng.choice(OBJECTIVES))}
    if rng.random() < 0.4:
        options["weights"] = rng.uniform(0.2, 1, net.weights.shape)
    if options["objective"] == "energy_efficiency":
        options["circuit_power"] = 10 ** rng.uniform(-2, 0.5)
    if rng.random() < 0.5:
        shares = rng.uniform(0.2, 1, net.weights.shape) * (rng.random(net.weights.shape) < 0.8)
        shares[:, net.subchannels :], shares[0, 0] = 0.0, 1.0
        edge = dataclasses.replace(net, objective="max_min", weights=shares)
        reached = jsppa.capacity(edge, tol=1e-3, time_limit=seconds, progress=False).lower
        options["min_rate"] = shares * reached * (1 - 10 ** rng.uniform(-3, -1))
    return dataclasses.replace(net, **options)


def random_networks() -> Iterator[Row]:
    nets = [draw_network(seed) for seed in range(RANDOM_NETWORKS)]
    runs = [timed(jsppa.capacity, net, tol=0.01, time_limit=5) for net in nets]
    missed = [f"{seed}: {run.gap:.1%}" for seed, run in enumerate(runs) if not run.gap <= 0.01]
    median = duration(np.median([run.seconds for run in runs]))
    measured = f"{len(missed)} of {len(runs)} {missed}; median {median}"
    yield (
        "Random networks not at 1% in 5 s",
        "under 1 in 100",
        measured,
        len(missed) < len(runs) / 100,
    )
    seconds = np.array([timed(jsppa.capacity, net).seconds for net in nets])
    measured = f"{(seconds > 2).sum()} take over 2 s; slowest {duration(seconds.max())}"
    yield "The same without a `tol`", "slowest 3 s", measured, seconds.max() <= 3


def finer_tol() -> Iterator[Row]:
    """Each network is solved to ever finer tolerances. A `tol` must not end at a rounding limit."""
    wider, gave_up, solves = [], [], 0
    for seed in range(RANDOM_NETWORKS // 5):
        net, reached = draw_network(seed), np.inf
        for tol in 0.1, 0.01, 1e-3, 1e-4:
            run = timed(jsppa.capacity, net, tol=tol, time_limit=5)
            wider += [seed] * (run.gap > reached)
            gave_up += [seed] * (run.status not in ("converged", "time_limit"))
            reached, solves = min(reached, max(run.gap, tol)), solves + 1
            if run.status != "converged":
                break
    yield "Wider than a coarser `tol` that was met", "none", f"{wider} of {solves}", not wider
    yield "Ended short of both `tol` and time", "none", f"{gave_up} of {solves}", not gave_up


if __name__ == "__main__":
    for seed in range(12):
        jsppa.capacity(draw_network(seed), tol=0.5, progress=False)
    report([textbook, same_gains, random_networks, finer_tol])
