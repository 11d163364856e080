"""The solver against its targets. Each function yields rows: (work, target, measured, met)."""

import dataclasses
import os
import resource
import signal
import subprocess
import sys
import tempfile
import threading
import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import jsppa

Row = tuple[str, str, str, bool]

# The histories of long solves, by name, for the plot.
HISTORIES: dict[str, jsppa.Bounds] = {}


def drops(count: int, **fields: object) -> list[jsppa.Network]:
    return [jsppa.Scenario(**fields).drop(seed) for seed in range(count)]


def weighted(nets: list[jsppa.Network]) -> list[jsppa.Network]:
    rng = np.random.default_rng(0)
    return [dataclasses.replace(n, weights=rng.uniform(0.1, 1, n.weights.shape)) for n in nets]


def interference_channels(links: int) -> list[jsppa.Network]:
    """The 50 instances of Matthiesen et al. where they are at hand, else 50 drawn like them."""
    if folder := os.environ.get("JSPPA_REFERENCE_DATA"):
        gains = np.load(Path(folder) / "interference_channel.npz")["channels"]
    else:
        gains = np.random.default_rng(0).exponential(size=(50, 20, 20))
    return [jsppa.Network(gain[None, :links, None, :links], noise=0.01) for gain in gains]


def duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def timed(
    solve: Callable[..., jsppa.Bounds], net: jsppa.Network, **options: object
) -> jsppa.Bounds:
    """The result, with the caller's wall-clock time as its `seconds`."""
    start = time.perf_counter()
    bounds = solve(net, progress=False, **options)
    return dataclasses.replace(bounds, seconds=time.perf_counter() - start)


def converging(
    work: str,
    nets: list[jsppa.Network],
    median: float | None,
    slowest: float | None,
    solve: Callable[..., jsppa.Bounds] = jsppa.capacity,
    tol: float = 1e-4,
) -> Row:
    runs = [timed(solve, net, tol=tol) for net in nets]
    seconds, done = [run.seconds for run in runs], sum(run.status == "converged" for run in runs)
    limits = [
        f"{name} {duration(s)}" for name, s in (("median", median), ("slowest", slowest)) if s
    ]
    measured = (
        f"{done} of {len(runs)}; median {duration(np.median(seconds))} and "
        f"{np.median([run.nodes for run in runs]):,.0f} nodes; slowest {duration(max(seconds))}"
    )
    met = np.median(seconds) <= (median or np.inf) and max(seconds) <= (slowest or np.inf)
    return work, "; ".join(["all", *limits]), measured, met and done == len(runs)


def peak_memory(work: str, limit: int) -> Row:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
    return work, f"{limit:,} MB", f"{peak:.0f} MB", peak < limit


def seven_cells() -> Iterator[Row]:
    nets = drops(100)
    yield converging("Table I, 46 dBm, gap 1e-4", nets, 0.01, 0.1)
    yield converging("The same, gap 1e-6", nets, 0.1, None, tol=1e-6)
    yield converging("The same, `paper_bounds` to 1e-4", nets, 0.3, None, jsppa.paper_bounds)
    yield converging("Users at 700 m", drops(30, user_distance_m=700), 0.3, 5)
    yield converging("500 m between sites", drops(30, isd_m=500), 0.3, 5)
    yield converging("60 dBm", drops(30, pmax_dbm=60), 0.3, 5)
    yield converging("Wrap-around", drops(30, wrap_around=True), 0.3, None)
    yield converging("Weights uniform in 0.1 to 1", weighted(nets[:30]), 0.3, None)
    powers = [net for dbm in range(0, 101, 10) for net in drops(10, pmax_dbm=dbm)]
    yield converging("0, 10, ..., 100 dBm", powers, None, 5)
    yield peak_memory("Peak memory of the process so far", 500)


def few_subchannels() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    sizes = zip(rng.integers(2, 5, 200), rng.integers(2, 9, 200), strict=True)
    nets = [jsppa.Scenario(cells=k, subchannels=n).drop(i) for i, (k, n) in enumerate(sizes)]
    yield converging("K = 2 to 4, L = 2 to 8, gap 1e-6", nets, None, None, tol=1e-6)
    yield converging("The same, weighted", weighted(nets), None, None, tol=1e-6)


def one_subchannel() -> Iterator[Row]:
    for links, target in (10, 0.9e-3), (15, 60e-3), (20, 1.5):
        nets = interference_channels(links)
        tols = [0.01 / jsppa.capacity(net).upper for net in nets]
        runs = [timed(jsppa.capacity, n, tol=t, threads=1) for n, t in zip(nets, tols, strict=True)]
        mean, nodes = np.mean([(run.seconds, run.nodes) for run in runs], axis=0)
        met = mean <= target and all(run.upper - run.lower <= 0.01 for run in runs)
        work = f"Interference channel, K = {links}, 0.01 bit, one core"
        yield work, f"mean {duration(target)}", f"mean {duration(mean)} and {nodes:,.0f} nodes", met


def gap_at(
    name: str, nets: list[jsppa.Network], seconds: float, target: float, *, stop: bool = False
) -> Row:
    """The gaps at a time limit, or with `stop`, the times at which they reach the target."""
    runs = [
        timed(jsppa.capacity, net, tol=target if stop else 1e-4, time_limit=seconds) for net in nets
    ]
    HISTORIES[name] = runs[0]
    gaps, times = [run.gap for run in runs], [run.seconds for run in runs]
    measured = ", ".join(
        f"{r.gap:.1%} in {duration(r.seconds)}" if stop else f"{r.gap:.2%}" for r in runs
    )
    measured += f"; median {np.median([run.nodes for run in runs]):,.0f} nodes"
    punctual = max(times) <= seconds + max(0.1 * seconds, 0.5)
    return name, f"gap {target:.0%} in {seconds} s", measured, max(gaps) <= target and punctual


def many_cells() -> Iterator[Row]:
    yield converging("12 cells, gap 1e-3", drops(20, cells=12), None, 10, tol=1e-3)
    yield gap_at("19 cells", drops(5, cells=19), 2, 0.1)
    yield gap_at("19 cells", drops(4, cells=19), 60, 0.03, stop=True)
    yield gap_at("7 sites of 3 sectors", drops(10, sectors=3), 2, 0.1)
    yield gap_at("7 sites of 3 sectors", drops(2, sectors=3), 60, 0.03, stop=True)
    yield gap_at("57 cells", drops(3, cells=57), 60, 0.25, stop=True)
    yield gap_at("19 sites of 3 sectors", drops(3, cells=19, sectors=3), 60, 0.25, stop=True)
    yield peak_memory("Peak memory of the process so far", 1000)


def growth() -> Iterator[Row]:
    def cost(nets: list[jsppa.Network]) -> np.ndarray:
        seconds = np.mean([timed(jsppa.capacity, net).seconds for net in nets])
        tracemalloc.start()
        for net in nets:
            jsppa.capacity(net)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([seconds, peak])

    base = cost(drops(20))
    larger = {
        "Ten times the subchannels and the power": {"subchannels": 500, "pmax_dbm": 56},
        "Ten times the users": {"users_per_cell": 40},
    }
    for work, fields in larger.items():
        ratios = cost(drops(20, **fields)) / base
        measured = "{:.1f}× the mean time, {:.1f}× the arrays' peak".format(*ratios)
        yield work, "10× or less", measured, ratios.max() <= 10


def responsiveness() -> Iterator[Row]:
    nets = [*drops(1, cells=19), *drops(1, cells=57, subchannels=273, users_per_cell=10)]
    nets += drops(1, cells=128, subchannels=150) + drops(1, subchannels=50_000, pmax_dbm=76)
    late = max(
        timed(jsppa.capacity, n, time_limit=s).seconds - s for n in nets for s in (0.1, 1, 3)
    )
    yield "Time past the limit, up to the greatest sizes", "0.5 s", duration(late), late <= 0.5
    waits = []
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    for delay in 0.3, 1.1, 2.3:
        for net in nets[:2]:
            start = time.perf_counter()
            threading.Timer(delay, signal.raise_signal, [signal.SIGINT]).start()
            try:
                jsppa.capacity(net, progress=False)
            except KeyboardInterrupt:
                waits.append(time.perf_counter() - start - delay)
    yield "Longest wait after Ctrl-C", "1 s", duration(max(waits)), max(waits) <= 1
    yield peak_memory("Peak memory of the process so far", 1000)


def start_up() -> Iterator[Row]:
    code = "import jsppa; jsppa.capacity(jsppa.Scenario().drop(0))"
    with tempfile.TemporaryDirectory() as cache:
        for work, target in (
            ("First answer, with compilation", 45),
            ("The same, in a later process", 3),
        ):
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, "-c", code],
                env=os.environ | {"NUMBA_CACHE_DIR": cache},
                check=True,
            )
            seconds = time.perf_counter() - start
            yield work, duration(target), duration(seconds), seconds <= target


ALL = [seven_cells, few_subchannels, one_subchannel, growth, many_cells, responsiveness, start_up]
