"""How sweeps scale: with cores, against a plain loop, and with the number of points.

    python benchmarks/sweeps.py [--drops 1000] [--points 1000] [--repeats 3]

Linux only. Each run is a fresh process pinned to its cores, and its time includes starting the
workers and writing the file. The exit status is 1 if a target is missed.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time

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


def child(work: str, size: int, cores: int) -> None:
    """Run one piece of work, and print its seconds and the megabytes that it added."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    with tempfile.TemporaryDirectory() as folder:
        # Imports and this process's kernels are loaded before the clock starts.
        globals()[work](10 if work == "many_points" else 1, f"{folder}/warm.nc")
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        start = time.perf_counter()
        globals()[work](size, f"{folder}/sweep.nc")
        seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    workers = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(json.dumps([seconds, peak / 1024, (peak - before) / 1024, workers / 1024]))


def measure(runs: list[tuple[str, int, int]], repeats: int) -> list[list[float]]:
    """The quickest of `repeats` for each run. They take turns, so that drift hits all alike."""
    found: list[list[list[float]]] = [[] for _ in runs]
    for _ in range(repeats):
        for run, results in zip(runs, found, strict=True):
            command = [sys.executable, __file__, "--child", json.dumps(run)]
            results.append(json.loads(subprocess.check_output(command)))
    best = [min(results) for results in found]
    for (work, size, cores), (seconds, peak, added, workers) in zip(runs, best, strict=True):
        print(
            f"{work:12}{size:7,} on {cores} core(s): {seconds:6.2f} s, peak {peak:4.0f} MB "
            f"({added:.1f} MB added), largest worker {workers:.0f} MB",
            flush=True,
        )
    return best


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--drops", type=int, default=1000, help="drops at the paper's size")
    parser.add_argument("--points", type=int, default=1000, help="compared with ten times as many")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--child", type=json.loads, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child:
        child(*args.child)
        return 0
    if len(os.sched_getaffinity(0)) < 2:
        parser.error("this needs two cores")
    drops, points = args.drops, args.points
    loop, one, two = measure(
        [("plain_loop", drops, 1), ("paper_size", drops, 1), ("paper_size", drops, 2)], args.repeats
    )
    few, many = measure([("many_points", n, 2) for n in (points, 10 * points)], args.repeats)
    speedup, overhead = one[0] / two[0], one[0] / loop[0] - 1
    longer, larger = many[0] / few[0], many[1] / few[1]
    rows = [
        ("Two cores against one", f"{speedup:.2f} times", "1.7 or more", speedup >= 1.7),
        ("Bookkeeping at the paper's size", f"{overhead:.1%}", "under 5%", overhead < 0.05),
        ("Time for ten times the points", f"{longer:.1f} times", "10 or less", longer <= 10),
        ("Peak memory for ten times the points", f"{larger:.2f} times", "10 or less", larger <= 10),
    ]
    print("\n| Measure | Result | Target | |\n| --- | --- | --- | --- |")
    for *texts, met in rows:
        print(f"| {' | '.join(texts)} | {'met' if met else 'MISSED'} |")
    return 0 if all(row[-1] for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
