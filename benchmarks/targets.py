"""The solver against its targets. Each group yields rows: (work, target, measured, met).

    python benchmarks/targets.py [--only seven_cells standard_layouts ...]

Run it on an otherwise idle machine. The exit status is 1 if a target is missed.
"""

import argparse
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
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import jsppa

Row = tuple[str, str, str, bool]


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


def rayleigh_links(count: int, links: int) -> list[jsppa.Network]:
    """One subchannel, unit-mean exponential gains, and noise and budgets of 1."""
    rngs = map(np.random.default_rng, range(count))
    return [jsppa.Network(rng.exponential(size=(1, links, 1, links))) for rng in rngs]


def device_pairs(links: int, seed: int) -> jsppa.Network:
    """Links 2 to 65 m long, 50 to a 500 m square, with two-slope path loss at 2.4 GHz.

    The loss is 20 dB a decade up to 72 m and 40 dB beyond. Each sends 40 dBm; noise is -102 dBm.
    """
    rng = np.random.default_rng(seed)
    tx = rng.uniform(0, 500 * np.sqrt(links / 50), (links, 2)) @ [1, 1j]
    rx = tx + rng.uniform(2, 65, links) * np.exp(1j * rng.uniform(0, 2 * np.pi, links))
    decades = np.log10(np.maximum(abs(rx[:, None] - tx), 1) / 72)
    loss_db = 77.2 + np.where(decades > 0, 40, 20) * decades
    return jsppa.Network(10 ** (-loss_db / 10)[None, :, None], noise=10**-10.2, pmax=1e4)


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
    nets = rayleigh_links(5000, 3)
    start = time.perf_counter()
    for net in nets:
        jsppa.capacity(net, threads=1)
    mean = (time.perf_counter() - start) / len(nets)
    yield "3 Rayleigh links, one core", "mean 0.1 ms", f"mean {duration(mean)}", mean <= 1e-4
    for links, target in (10, 0.9e-3), (15, 60e-3), (20, 1.5):
        nets = interference_channels(links)
        tols = [0.01 / jsppa.capacity(net).upper for net in nets]
        runs = [timed(jsppa.capacity, n, tol=t, threads=1) for n, t in zip(nets, tols, strict=True)]
        mean, nodes = np.mean([(run.seconds, run.nodes) for run in runs], axis=0)
        met = mean <= target and all(run.upper - run.lower <= 0.01 for run in runs)
        work = f"Interference channel, K = {links}, 0.01 bit, one core"
        yield work, f"mean {duration(target)}", f"mean {duration(mean)} and {nodes:,.0f} nodes", met


def reaching(
    work: str, nets: list[jsppa.Network], gap: float, seconds: float, judged: Callable = np.median
) -> Row:
    """The time that each network takes to reach the gap, or its gap at the limit.

    The target is met if the gaps, as `judged`, are within it.
    """
    runs = [timed(jsppa.capacity, net, tol=gap, time_limit=seconds) for net in nets]
    measured = ", ".join(
        duration(run.seconds) if run.gap <= gap else f"{run.gap:.2%} at the limit" for run in runs
    )
    met = judged([run.gap for run in runs]) <= gap
    return work, f"{judged.__name__} gap {100 * gap:g}% in {seconds:g} s", measured, met


def standard_layouts() -> Iterator[Row]:
    yield converging("12 cells, gap 1e-3", drops(20, cells=12), None, 10, tol=1e-3)
    yield reaching("19 cells", drops(3, cells=19), 0.01, 2)
    yield reaching("19 cells", drops(3, cells=19), 0.001, 30)
    yield reaching("19 cells, wrap-around", drops(3, cells=19, wrap_around=True), 0.01, 60)
    yield reaching("7 sites of 3 sectors", drops(3, sectors=3), 0.005, 60)
    yield reaching("57 cells", drops(3, cells=57), 0.007, 60)
    yield reaching("19 sites of 3 sectors", drops(3, cells=19, sectors=3), 0.03, 60)
    yield reaching("12 cells, users at 700 m", drops(3, cells=12, user_distance_m=700), 0.003, 60)
    urban = drops(3, cells=19, wrap_around=True, isd_m=500)
    yield reaching("19 cells, wrap-around, 500 m between sites", urban, 0.05, 60)
    yield peak_memory("Peak memory of the process so far", 1000)


def dense_links() -> Iterator[Row]:
    runs = [timed(jsppa.capacity, net, threads=1) for net in rayleigh_links(20, 20)]
    seconds, done = [run.seconds for run in runs], sum(run.status == "converged" for run in runs)
    measured = (
        f"{done} of 20; mean {duration(np.mean(seconds))}, median {duration(np.median(seconds))}"
    )
    yield "20 Rayleigh links, one core", "mean 500 ms", measured, np.mean(seconds) <= 0.5
    yield reaching("30 Rayleigh links", rayleigh_links(3, 30), 0.02, 60)
    yield reaching("50 device-to-device links", [device_pairs(50, s) for s in range(3)], 0.05, 60)
    yield peak_memory("Peak memory of the process so far", 1000)


def more_cells() -> Iterator[Row]:
    costs, seconds = [], []
    for cells in 19, 57, 127:
        (net,) = drops(1, cells=cells)
        tracemalloc.start()
        run = timed(jsppa.capacity, net, tol=0.03, time_limit=120)
        costs.append(
            f"{duration(run.seconds)} and {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
        )
        tracemalloc.stop()
        seconds.append(run.seconds / cells)
    linear = max(seconds) <= 2 * seconds[0]
    yield "19, 57 and 127 cells to 3%", "within twice linear", "; ".join(costs), linear
    for links in 200, 1024:
        run = timed(jsppa.capacity, device_pairs(links, 0), time_limit=20)
        measured = f"gap {run.gap:.0%} after {duration(run.seconds)}"
        yield f"{links:,} device-to-device links", "a bound in 20 s", measured, run.seconds < 20.5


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
    nets.append(device_pairs(1024, 0))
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


def report(groups: list[Callable[[], Iterator[Row]]]) -> None:
    """Run the groups that the command line names, warm, and exit with 1 if a target is missed."""
    named = {group.__name__: group for group in groups}
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=named, default=list(named))
    chosen, missed = parser.parse_args().only, 0
    warnings.simplefilter("ignore", jsppa.LooseBoundWarning)
    for net in *drops(2), *drops(1, cells=9), *rayleigh_links(1, 3):
        jsppa.capacity(net)
    for name in chosen:
        for work, target, measured, met in named[name]():
            print(f"{'met   ' if met else 'MISSED'} {work} ({target}): {measured}", flush=True)
            missed += not met
    sys.exit(missed > 0)


if __name__ == "__main__":
    small = [seven_cells, few_subchannels, one_subchannel, growth]
    report([*small, standard_layouts, dense_links, more_cells, responsiveness, start_up])
