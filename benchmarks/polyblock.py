"""The paper's polyblock algorithm against its targets, and the figures of docs/paper.md.

    python benchmarks/polyblock.py [--drops 20] [--limit 60]

Exits with 1 if a target is missed. It takes about three minutes.
"""

import argparse
import resource
import sys
import time
import warnings
from unittest import mock

import numpy as np

import jsppa
from jsppa import polyblock
from jsppa.polyblock import _projection

SMALL = {
    "Table I": {},
    "20 dBm": {"pmax_dbm": 20},
    "100 dBm": {"pmax_dbm": 100},
    "Users at 700 m": {"user_distance_m": 700},
    "500 m between sites": {"isd_m": 500},
    "Random weights": {},
}


def small_networks(drops: int) -> bool:
    """Target: tol = 1e-2 within 5 s, in agreement with branch and bound."""
    print("\nK = 3, M = 4, L = 8, tol = 1e-2\n")
    print("| Scenario | Converged | Agree | Median s | Slowest s |\n|---|---|---|---|---|")
    met = True
    for name, fields in SMALL.items():
        results, agree = [], 0
        for seed in range(drops):
            net = jsppa.Scenario(cells=3, subchannels=8, **fields).drop(seed)
            if name == "Random weights":
                weights = np.random.default_rng(seed).uniform(size=net.weights.shape)
                net = jsppa.Network(net.gain, net.noise, net.pmax, weights)
            results.append(jsppa.paper_bounds(net, 1e-2, 5, method="polyblock"))
            exact = jsppa.paper_bounds(net, 1e-6).upper
            agree += exact / (1 + 1e-6) <= results[-1].upper <= exact * 1.01
        converged = sum(result.status == "converged" for result in results)
        median, slowest = np.quantile([result.seconds for result in results], [0.5, 1])
        print(f"| {name} | {converged}/{drops} | {agree}/{drops} | {median:.3f} | {slowest:.3f} |")
        met &= converged == agree == drops
    return met


def paper_size(limit: float) -> bool:
    """Target: it stops at its limit, in under 1 GB, with valid bounds."""
    net = jsppa.Scenario().drop(0)
    start = time.perf_counter()
    result = jsppa.paper_bounds(net, 1e-2, limit, method="polyblock")
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    exact = jsppa.paper_bounds(net, 1e-4).upper
    print(
        f"\nK = 7, M = 4, L = 50: {result.status} after {seconds:.1f} s and {result.nodes:,} "
        f"iterations, with {megabytes:.0f} MB at the peak. Its upper bound is "
        f"{result.upper / exact - 1:.0%} above branch and bound's."
    )
    in_time = seconds <= limit + max(0.1 * limit, 0.5)
    return result.status != "converged" and in_time and megabytes < 1000 and result.upper >= exact


def redraw() -> None:
    """Target: the sliders of 06_explore redraw in about a second."""
    explorer, seconds = jsppa.widgets.Explorer(), []
    for seed in range(1, 11):
        start = time.perf_counter()
        explorer.seed.value = seed
        seconds.append(time.perf_counter() - start)
    print(
        f"\nExplorer redraws in {np.median(seconds):.2f} s; the slowest took {max(seconds):.2f} s."
    )


def one_link_a_cell(cells: int, drops: int) -> list[jsppa.Network]:
    scenario = jsppa.Scenario(cells=cells, users_per_cell=1, subchannels=1)
    return [scenario.drop(seed) for seed in range(drops)]


def stall(drops: int) -> None:
    print("\nOne subchannel, one user a cell; medians. As printed, at most 2,000 iterations.\n")
    print("| K | As printed: stopped | Its bound is high by | Repaired: reached 1% | Iterations |")
    print("|---|---|---|---|---|")
    for cells in (2, 3, 4):
        nets = one_link_a_cell(cells, drops)
        printed = [polyblock.as_printed(net, 1e-3, 2000) for net in nets]
        fixed = [polyblock.repaired(net, 1e-2) for net in nets]
        gap = np.median([p.upper / f.lower - 1 for p, f in zip(printed, fixed, strict=True)])
        done = [sum(r.status == "converged" for r in results) for results in (printed, fixed)]
        nodes = np.median([result.nodes for result in fixed])
        print(f"| {cells} | {done[0]}/{drops} | {gap:.1%} | {done[1]}/{drops} | {nodes:,.0f} |")


def scaling_of_algorithm_2(drops: int) -> None:
    scaled = _projection._maximise_least

    def unscaled(slope, offset, unit):
        p = scaled(slope, offset, np.full_like(unit, unit.min()))[0]
        return p, np.min((slope @ p + offset) / unit)

    print("\nAlgorithm 2 on a first vertex at K = 7, at most 100 linear programs\n")
    for name, program in (("Scaled", scaled), ("Unscaled", unscaled)):
        with mock.patch.object(_projection, "_maximise_least", program):
            found = [
                polyblock.project(
                    net,
                    np.diag(net.gain[0, :, 0] * net.pmax / net.noise[0]),
                    max_iterations=100,
                )
                for net in one_link_a_cell(7, drops)
            ]
        counts = [len(each.scales) for each in found if each.status == "converged"]
        print(f"{name}: {len(counts)}/{drops} converge, in at most {max(counts, default=0)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--drops", type=int, default=20)
    parser.add_argument("--limit", type=float, default=60, help="seconds at the paper's size")
    args = parser.parse_args()
    warnings.simplefilter("ignore", jsppa.LooseBoundWarning)
    targets = [small_networks(args.drops), paper_size(args.limit)]
    redraw()
    stall(args.drops)
    scaling_of_algorithm_2(args.drops)
    print("\nAll targets met." if all(targets) else "\nA target is missed.")
    sys.exit(not all(targets))
