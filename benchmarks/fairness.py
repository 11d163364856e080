"""Fair objectives, minimum rates and the SINR cap against their targets.

python benchmarks/fairness.py                     # everything: a few minutes
python benchmarks/fairness.py --only table_one    # or one_subchannel, defaults, many_cells, ...
"""

import dataclasses
import itertools
import time
import warnings
from collections.abc import Iterator

import numpy as np
from targets import Row, converging, drops, duration, interference_channels, reaching, report, timed

import jsppa

OBJECTIVES = ("sum_rate", "proportional_fair", "max_min")

URBAN = {
    "sectors": 3,
    "sector_shape": "hexagon",
    "wrap_around": True,
    "isd_m": 500,
    "users_per_cell": 10,
    "shadowing_db": 8,
}

TABLE_ONE = {
    "Proportional fair": ({"objective": "proportional_fair"}, 1e-3, 0.5),
    "Sum rate, 25 bit/s/Hz for each user": ({"min_rate": 25}, 3e-3, 0.5),
    "Max-min": ({"objective": "max_min"}, 5e-3, 2.0),
    "Sum rate, SINR capped at 30 dB": ({"max_sinr_db": 30}, 1e-4, 0.05),
}


def table_one() -> Iterator[Row]:
    for name, (fields, tol, median) in TABLE_ONE.items():
        yield converging(f"{name}, gap {tol:g}", drops(50, **fields), median, None, tol=tol)


def many_users() -> Iterator[Row]:
    fair, flat = {"objective": "proportional_fair"}, {"delay_profile": [(0, 0)]}
    urban = {"wrap_around": True, "isd_m": 500, "shadowing_db": 8}
    for name, size, fields, gap, seconds in [
        ("Proportional fair", (7, 10, 50), fair, 0.01, 3),
        ("Proportional fair", (7, 10, 50), fair, 0.003, 10),
        ("Proportional fair", (7, 20, 100), fair, 0.01, 15),
        ("Max-min", (7, 10, 64), {"objective": "max_min"}, 0.01, 15),
        ("Sum rate, 7.5 bit/s/Hz for each user", (7, 20, 100), {"min_rate": 7.5}, 0.015, 15),
        ("Proportional fair, flat fading", (7, 4, 32), fair | flat, 0.01, 3),
        ("Proportional fair, flat fading", (7, 10, 64), fair | flat, 0.01, 30),
        ("Proportional fair, urban", (7, 10, 50), fair | urban, 0.02, 20),
        ("Proportional fair", (19, 10, 50), fair, 0.035, 60),
    ]:
        sizes = dict(zip(("cells", "users_per_cell", "subchannels"), size, strict=True))
        work = f"{name}, {' x '.join(map(str, size))}"
        yield reaching(work, drops(3, **sizes, **fields), gap, seconds)
    start = time.perf_counter()
    with warnings.catch_warnings(action="error"):
        jsppa.score(
            drops(1, users_per_cell=10, **fair)[0], jsppa.baselines.equal_power, progress=False
        )
    seconds = time.perf_counter() - start
    yield "`score` with its defaults, 7 x 10 x 50", "10 s", duration(seconds), seconds <= 10


def urban_allocations() -> Iterator[Row]:
    """On 21 dense sectors the bound stays loose, so the allocation is what a solve is for."""
    for objective in *OBJECTIVES, "energy_efficiency":
        ratios = []
        for net in drops(3, **URBAN, objective=objective):
            start = time.perf_counter()
            equal = jsppa.utility(net, jsppa.baselines.equal_power(net))
            limit = 2 * (time.perf_counter() - start)
            ratios.append(timed(jsppa.capacity, net, time_limit=limit).lower / equal)
        work = f"Urban {objective}, in twice the time of `equal_power`"
        yield work, "as good", f"{min(ratios):.3f} times or more", min(ratios) >= 1
    for net in drops(3, **URBAN, objective="proportional_fair"):
        equal = jsppa.utility(net, jsppa.baselines.equal_power(net))
        ratio = timed(jsppa.capacity, net, time_limit=10).lower / equal
        yield "Urban, proportional fair, 10 s", "1.07 times", f"{ratio:.3f} times", ratio >= 1.07
        start = time.perf_counter()
        ratio = jsppa.utility(net, jsppa.baselines.priced_waterfilling(net)) / equal
        seconds = time.perf_counter() - start
        measured = f"{ratio:.3f} times in {duration(seconds)}"
        yield "The same, `priced_waterfilling`", "10 s", measured, seconds <= 10


def one_subchannel() -> Iterator[Row]:
    """Ten Rayleigh links. Each is guaranteed half of its max-min rate, and the cap is 10 dB."""
    plain = interference_channels(10)
    shares = [jsppa.capacity(dataclasses.replace(n, objective="max_min")).lower for n in plain]
    for objective, least, cap in itertools.product(OBJECTIVES, (False, True), (None, 10.0)):
        nets = [
            dataclasses.replace(
                net, objective=objective, min_rate=share / 2 if least else None, max_sinr=cap
            )
            for net, share in zip(plain, shares, strict=True)
        ]
        name = f"10 links, {objective}" + ", minimum rates" * least + ", cap" * bool(cap)
        yield converging(f"{name}, gap 1e-4", nets, 0.02, None)


def defaults() -> Iterator[Row]:
    """With no `tol`, a Table I solve is prompt and silent."""
    extras = {"": {}, ", 25 bit/s/Hz each": {"min_rate": 25}, ", 30 dB cap": {"max_sinr_db": 30}}
    extras |= {f", {dbm} dBm": {"pmax_dbm": dbm} for dbm in (20, 30)}
    for objective, (name, fields) in itertools.product(OBJECTIVES, extras.items()):
        runs = [timed(jsppa.capacity, net) for net in drops(10, objective=objective, **fields)]
        done, slowest = sum(r.status == "converged" for r in runs), max(r.seconds for r in runs)
        measured = (
            f"{done} of {len(runs)}; widest gap {max(r.gap for r in runs):.2%}; "
            f"slowest {duration(slowest)}"
        )
        met = done == len(runs) and slowest < 10
        yield f"Default tol, {objective}{name}", "all; slowest 10 s", measured, met


def many_cells() -> Iterator[Row]:
    nets = drops(5, cells=19, objective="proportional_fair")
    yield converging("Proportional fair, 19 cells, gap 0.02", nets, 60, None, tol=0.02)


def weak_spots() -> Iterator[Row]:
    """Not targets: gaps that stay wide."""
    (net,) = drops(1, users_per_cell=10, subchannels=16, objective="max_min")
    gap = timed(jsppa.capacity, net, tol=0.01, time_limit=14).gap
    yield "Max-min, 7 x 10 x 16", "", f"{gap:.0%} after 14 s", True
    (net,) = drops(1, sectors=3, isd_m=500, users_per_cell=10, objective="proportional_fair")
    gap = timed(jsppa.capacity, net, time_limit=30).gap
    yield "Proportional fair, 21 sectors, 500 m, 10 users", "", f"{gap:.0%} after 30 s", True


def baselines() -> Iterator[Row]:
    """Not targets: the least, median and greatest proved share that each baseline reaches."""
    for name, (fields, tol, _) in TABLE_ONE.items():
        nets = drops(20, **fields)
        bounds = [jsppa.capacity(net, tol, progress=False) for net in nets]
        for method in jsppa.baselines.equal_power, jsppa.baselines.priced_waterfilling:
            start, shares = time.perf_counter(), []
            allocations = [method(net) for net in nets]
            seconds = (time.perf_counter() - start) / len(nets)
            for net, allocation, bound in zip(nets, allocations, bounds, strict=True):
                if (
                    net.min_rate is None
                    or (jsppa.user_rates(net, allocation) >= net.min_rate).all()
                ):
                    shares.append(jsppa.utility(net, allocation) / bound.upper)
            spread = ", ".join(f"{share:.1%}" for share in np.percentile(shares, [0, 50, 100]))
            measured = f"{spread}; feasible on {len(shares)} of {len(nets)}; {duration(seconds)}"
            yield f"{name}: `{method.__name__}`", "", measured, True


def punctuality() -> Iterator[Row]:
    fair = {"objective": "proportional_fair"}
    nets = drops(1, cells=57, **fair) + drops(1, subchannels=3300, pmax_dbm=64, **fair)
    nets += drops(1, cells=19, users_per_cell=30, subchannels=273, objective="max_min")
    gain = np.random.default_rng(0).exponential(size=(1024, 1024)) + 1000 * np.eye(1024)
    nets += [jsppa.Network(gain[None, :, None], objective=o, min_rate=0.1) for o in OBJECTIVES]
    late = max(timed(jsppa.capacity, n, time_limit=s).seconds - s for n in nets for s in (0.1, 3))
    yield "Time past the limit, on large networks", "0.5 s", duration(late), late <= 0.5


if __name__ == "__main__":
    for objective in OBJECTIVES:
        jsppa.capacity(drops(1, cells=3, objective=objective)[0])
    jsppa.capacity(drops(1, cells=12, subchannels=8, objective="max_min")[0], tol=0.2)
    jsppa.capacity(dataclasses.replace(interference_channels(3)[0], min_rate=0.1))
    targets = [
        table_one,
        many_users,
        urban_allocations,
        one_subchannel,
        defaults,
        many_cells,
        punctuality,
    ]
    report([*targets, weak_spots, baselines])
