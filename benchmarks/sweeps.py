"""How sweeps scale: with cores, against a plain loop, and with the number of points.

    python benchmarks/sweeps.py [--drops 1000] [--points 1000] [--repeats 2]

Linux only. Each run is a fresh process pinned to its cores, and its time includes starting the
workers, loading the kernels and writing the file. Memory is what the calling process allocates;
workers hold one job at a time. The exit status is 1 if a target is missed.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc

import jsppa

METHODS = ["paper_bounds", "capacity"]
TINY = jsppa.Scenario(cells=2, users_per_cell=1, subchannels=2)


def plain_loop(drops: int, out: str) -> None:
    """The work of `paper_size`, with no sweep around it."""
    for drop in range(drops):
        net = jsppa.Scenario().drop(seed=(0, drop))
        for method in METHODS:
            getattr(jsppa, method)(net, threads=1)


def paper_size(drops: int, out: str) -> None:
    """Both solvers on Table I."""
    ds = jsppa.sweep(jsppa.Scenario(), drops=drops, methods=METHODS, out=out, progress=False)
    assert ds.upper.notnull().all()


def many_points(points: int, out: str) -> None:
    """Points that cost next to nothing, so that the bookkeeping shows: half, then a resume."""
    over = {"isd_m": range(500, 500 + points // 10)}
    for drops in (5, 10):
        ds = jsppa.sweep(TINY, over, drops, methods=["equal_power"], out=out, progress=False)
    assert ds.lower.count() == points


def child(work: str, size: int, cores: int, unit: str) -> None:
    """Print what one piece of work takes: "s" on the clock, or "MB" allocated at its peak."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    with tempfile.TemporaryDirectory() as folder:
        many_points(10, f"{folder}/warm.nc")  # This imports the libraries, and loads no kernel.
        if unit == "MB":
            tracemalloc.start()
        start = time.perf_counter()
        globals()[work](size, f"{folder}/sweep.nc")
        seconds = time.perf_counter() - start
    print(tracemalloc.get_traced_memory()[1] / 1e6 if unit == "MB" else seconds)


def measure(runs: list[tuple[str, int, int]], unit: str, repeats: int) -> list[float]:
    """The least of `repeats` for each run. They take turns, so that drift hits all alike."""
    command = [sys.executable, __file__, "--child"]
    rounds = [
        [float(subprocess.check_output([*command, json.dumps([*run, unit])])) for run in runs]
        for _ in range(repeats)
    ]
    best = [min(values) for values in zip(*rounds, strict=True)]
    for (work, size, cores), value in zip(runs, best, strict=True):
        print(f"{work:12}{size:7,} on {cores} core(s): {value:6.2f} {unit}", flush=True)
    return best


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--drops", type=int, default=1000, help="drops at the paper's size")
    parser.add_argument("--points", type=int, default=1000, help="compared with ten times as many")
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--child", type=json.loads, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child:
        child(*args.child)
        return 0
    if len(os.sched_getaffinity(0)) < 2:
        parser.error("this needs two cores")
    plain_loop(1, "")  # Compile, if need be.
    (start_up,) = measure([("paper_size", 1, 1)], "s", args.repeats)
    runs = [("plain_loop", 1), ("paper_size", 1), ("paper_size", 2)]
    loop, one, two = measure([(work, args.drops, cores) for work, cores in runs], "s", args.repeats)
    sizes = [("many_points", points, 2) for points in (args.points, 10 * args.points)]
    (short, long), (small, large) = measure(sizes, "s", args.repeats), measure(sizes, "MB", 1)
    speedup, overhead, longer, larger = one / two, one / loop - 1, long / short, large / small
    rows = [
        ("Two cores against one", f"{speedup:.2f} times", "1.7 or more", speedup >= 1.7),
        ("Bookkeeping at the paper's size", f"{overhead:.1%}", "under 5%", overhead < 0.05),
        ("Time for ten times the points", f"{longer:.1f} times", "10 or less", longer <= 10),
        ("Memory for ten times the points", f"{larger:.1f} times", "10 or less", larger <= 10),
    ]
    print("\n| Measure | Result | Target | |\n| --- | --- | --- | --- |")
    for *texts, met in rows:
        print(f"| {' | '.join(texts)} | {'met' if met else 'MISSED'} |")
    print(f"\nEach sweep's time includes its start: a sweep of one drop takes {start_up:.1f} s.")
    return 0 if all(row[-1] for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
