"""Time each baseline at the paper's size, and score it against the capacity.

    python benchmarks/baselines.py [--drops 100] [--pmax-dbm 46] [--weighted]

Prints a Markdown table, and exits with 1 if any call takes longer than the target.
"""

import argparse
import dataclasses
import statistics
import sys
import time

import numpy as np

import jsppa

TARGET_MS = 50


def networks(drops: int, pmax_dbm: float, weighted: bool) -> list[jsppa.Network]:
    nets = [jsppa.Scenario(pmax_dbm=pmax_dbm).drop(seed) for seed in range(drops)]
    if not weighted:
        return nets
    rng = np.random.default_rng(0)
    return [dataclasses.replace(net, weights=rng.uniform(0.1, 1, (7, 4))) for net in nets]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--drops", type=int, default=100)
    parser.add_argument("--pmax-dbm", type=float, default=46)
    parser.add_argument("--weighted", action="store_true", help="random weights from 0.1 to 1")
    nets = networks(**vars(parser.parse_args()))
    bounds = [jsppa.capacity(net) for net in nets]

    print("| Baseline | Mean share of the optimum, at least | Median ms | Slowest ms |")
    print("| --- | --- | --- | --- |")
    slowest = 0.0
    for name in jsppa.baselines.__all__:
        baseline = getattr(jsppa.baselines, name)
        baseline(nets[0])
        times, shares = [], []
        for net, bracket in zip(nets, bounds, strict=True):
            start = time.perf_counter()
            allocation = baseline(net)
            times.append(1e3 * (time.perf_counter() - start))
            shares.append(jsppa.score(net, allocation, bounds=bracket).fraction[0])
        share, median = statistics.mean(shares), statistics.median(times)
        print(f"| `{name}` | {share:.2%} | {median:.1f} | {max(times):.1f} |")
        slowest = max(slowest, *times)
    print(f"\nTarget of {TARGET_MS} ms: {'met' if slowest <= TARGET_MS else 'missed'}")
    return int(slowest > TARGET_MS)


if __name__ == "__main__":
    sys.exit(main())
