"""This checkout's time as a share of an earlier release's.

    python benchmarks/releases.py [--against d4b22cc] [--only table_one ...] [--repeats 3]

Linux only, in a git clone. Each version runs in a process of its own, on two cores. They take
turns, and the least of the repeats counts. The targets are shares of the time of 0.3.0, which is
the default. The exit status is 1 if one is missed.
"""

import argparse
import dataclasses
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from sweeps import rayleigh
from targets import drops, duration, interference_channels, rayleigh_links

import jsppa

ROOT = Path(__file__).resolve().parents[1]


def seconds(work: Callable[..., object], *args: object, **options: object) -> float:
    start = time.perf_counter()
    work(*args, **options)
    return time.perf_counter() - start


def solving(nets: list[jsppa.Network], tols: list[float] | None = None, **options: int) -> list:
    """Each network's least time in three seconds of passes, after one to warm up."""
    pairs = list(zip(nets, tols or [1e-4] * len(nets), strict=True))
    passes = []
    while len(passes) < 3 or sum(map(sum, passes[1:])) < 3:
        passes.append([seconds(jsppa.capacity, *pair, **options) for pair in pairs])
    return np.min(passes, axis=0)


def table_one() -> float:
    """A Table I drop to 1e-4 (median of 100)"""
    return np.median(solving(drops(100)))


def seven_links() -> float:
    """7 links of the interference channel, to 0.01 bit (mean of 50)"""
    nets = interference_channels(7)
    return np.mean(solving(nets, [0.01 / jsppa.capacity(net).upper for net in nets]))


def labelling() -> float:
    """Labelling 10,000 samples of 10 links"""
    rayleigh(10, 10, given=False)
    return seconds(rayleigh, 10_000, 10, given=False)


def ten_links() -> float:
    """10 Rayleigh links, one core (mean of 500)"""
    return np.mean(solving(rayleigh_links(500, 10), threads=1))


def minimum_rates() -> float:
    """The same with 20 more own gain and minimum rates of 0.5 (mean of 20)"""
    own = 20 * np.eye(10)[None, :, None]
    nets = [dataclasses.replace(n, gain=n.gain + own, min_rate=0.5) for n in rayleigh_links(20, 10)]
    return np.mean(solving(nets, threads=1))


def first_result() -> float:
    """From `import jsppa` to the first Table I result, with no cache"""
    command = [sys.executable, "-P", "-c", "import jsppa; jsppa.capacity(jsppa.Scenario().drop(0))"]
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        return seconds(subprocess.run, command, env=environment, check=True, capture_output=True)


def short_sweep() -> float:
    """A sweep of five small networks"""
    scenario = jsppa.Scenario(cells=3, subchannels=4)
    options = {"samples": 5, "algorithms": ["capacity", "equal_power"], "progress": False}
    jsppa.sweep(scenario, **options)
    return seconds(jsppa.sweep, scenario, **options)


# A tenth of a sweep's time is less than any worker takes to start.
TARGETS = {
    table_one: 0.5,
    seven_links: 0.5,
    labelling: 0.5,
    ten_links: 0.7,
    minimum_rates: 0.5,
    first_result: 0.6,
    short_sweep: 0.1,
}


def measure(work: str, source: Path) -> float:
    """The seconds that the package in the folder `source` takes."""
    command = [sys.executable, __file__, "--child", work]
    return float(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(source)}))


def export(revision: str, folder: Path) -> None:
    """Put the package as it was at that revision in a folder."""
    archive = subprocess.check_output(["git", "archive", revision, "jsppa"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)


def main() -> int:
    named = {work.__name__: work for work in TARGETS}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--against", default="d4b22cc", help="a git revision, or a folder")
    parser.add_argument("--only", nargs="+", choices=named, default=list(named))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--child", help=argparse.SUPPRESS)
    args = parser.parse_args()
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    if args.child:
        print(named[args.child]())
        return 0
    missed = 0
    with tempfile.TemporaryDirectory() as folder:
        earlier = Path(args.against).resolve()
        if not earlier.is_dir():
            earlier = Path(folder)
            export(args.against, earlier)
        for name in args.only:
            runs = [
                [measure(name, source) for source in (earlier, ROOT)] for _ in range(args.repeats)
            ]
            (before, now), work = np.min(runs, axis=0), named[name]
            met = now <= TARGETS[work] * before
            result = f"{duration(now)} against {duration(before)}, a share of {now / before:.2f}"
            print(
                f"{'met   ' if met else 'MISSED'} {work.__doc__} ({TARGETS[work]}): {result}",
                flush=True,
            )
            missed += not met
    return missed > 0


if __name__ == "__main__":
    sys.exit(main())
