"""Check the bounds of many random networks against a search that shares no code with the solver.

    python benchmarks/soak.py [--count 200000] [--first 0] [--workers 2]

Each seed draws a network of any kind and size, an objective, a tolerance and a time limit. A
few are small fair problems, on which the solver is told that its allocations are worse than they
are. Else the optimum would close the tree by itself, and hide a branch that had lost it. A
failing seed is printed, and `--first SEED --count 1` runs it again.
"""

import argparse
import collections
import dataclasses
import multiprocessing
import sys
import time
import traceback
import warnings
from collections.abc import Callable

import numba
import numpy as np
import small

import jsppa
from jsppa._solver import pacing
from jsppa._solver.heuristics.incumbent import Incumbent

OBJECTIVES = ("sum_rate", "proportional_fair", "max_min", "energy_efficiency")
BATCH_WORK = pacing.BATCH_WORK
UNREACHED = -1e30
OFFER = Incumbent.offer


def draw_gains(rng: np.random.Generator, subchannels: int, cells: int, users: int) -> np.ndarray:
    """Gains for noise and budgets of 1: cellular, device-to-device, Rayleigh or wild."""
    shape, kind = (subchannels, cells, users, cells), rng.integers(5)
    if kind == 0:
        sectors = 3 if cells % 3 == 0 and rng.random() < 0.5 else 1
        net = jsppa.Scenario(
            cells=cells // sectors,
            sectors=sectors,
            users_per_cell=users,
            subchannels=subchannels,
            pmax_dbm=rng.uniform(0, 70),
        ).drop(int(rng.integers(2**31)))
        return net.gain * net.pmax / net.noise[..., None]
    if kind == 1:
        tx = rng.uniform(0, np.sqrt(cells) * rng.uniform(1, 8), (cells, 2))
        rx = tx[:, None] + rng.normal(size=(cells, users, 2))
        distance = np.linalg.norm(rx[:, :, None] - tx, axis=3) + 0.1
        return rng.exponential(size=shape) * distance**-3.5 * 10 ** rng.uniform(0, 8)
    if kind == 2:
        return 10 ** (rng.normal(size=shape) * rng.uniform(0.3, 4) + rng.uniform(-6, 6))
    cross = np.where(np.eye(cells)[:, None], 1, 10 ** rng.uniform(-2.5, 0.5))
    return rng.exponential(size=shape) * cross * 10 ** rng.uniform(-1.5, 4)


def tying_weights(rng: np.random.Generator, gain: np.ndarray) -> np.ndarray:
    """Weights at which all users have the same weighted rate at some powers, as fair ones do."""
    power = 10 ** rng.uniform(-2, 0, gain.shape[1]) / len(gain)
    signal = np.einsum("lkmk->lkm", gain) * power[:, None]
    heard = np.einsum("lkmn,n,kn->lkm", gain, power, 1 - np.eye(len(power)))
    rates = np.log1p(signal / (1 + heard)).mean(axis=0)
    return 1 / np.maximum(rates, 1e-6 * rates.max() + 1e-30)


def draw_network(rng: np.random.Generator) -> jsppa.Network:
    large, fair = rng.random() < 0.02, rng.random() < 0.05
    cells = int(
        rng.integers(9, 25) if large else rng.choice(8, p=np.r_[2, 6, 6, 5, 4, 3, 2, 2] / 30) + 1
    )
    cells = int(rng.integers(49, 140)) if large and rng.random() < 0.03 else cells
    subchannels, users = int(rng.choice([1, 1, 1, 2, 3, 6])), int(rng.choice([1, 1, 2, 3]))
    if rng.random() < 0.15:
        users = int(rng.integers(4, 21))
    # A fair objective is 0 unless each user has a subchannel.
    if fair and rng.random() < 0.5:
        subchannels = max(subchannels, int(users * rng.uniform(1, 2)))
    gain = draw_gains(rng, subchannels, cells, users)
    if rng.random() < 0.05:
        gain[:] = gain[0]
    for axes in gain.shape, (*gain.shape[:3], 1), (cells, users, 1):
        if rng.random() < 0.08:
            gain *= rng.random(axes) < 0.75
    pmax, noise = 10 ** rng.uniform(-3, 3, cells), 10 ** rng.uniform(-15, 2, (cells, users))
    weights = (
        10 ** rng.uniform(-1.5, 1, (cells, users)) if rng.random() < 0.4 else np.ones(noise.shape)
    )
    if rng.random() < (0.5 if users > 3 else 0.1):
        weights = tying_weights(rng, gain)
    if rng.random() < 0.05:
        weights *= rng.random(weights.shape) < 0.7
    cap = 10 ** rng.uniform(0, 3.5) if rng.random() < 0.08 else None
    net = jsppa.Network(gain * noise[..., None] / pmax, noise, pmax, weights, max_sinr=cap)
    if not fair and rng.random() < 0.92:
        return net
    objective, min_rate = str(rng.choice(OBJECTIVES)) if fair else "energy_efficiency", None
    if objective == "energy_efficiency":
        circuit = pmax * 10 ** rng.uniform(-4, 1.5) * (np.arange(cells) <= rng.integers(2 * cells))
        efficiency = rng.uniform(0.05, 1, cells)
        net = dataclasses.replace(net, circuit_power=circuit, amplifier_efficiency=efficiency)
    if objective == "sum_rate" or rng.random() < (0.4 if fair else 0.15):
        power = rng.dirichlet(np.ones(subchannels), cells).T * pmax * 0.999
        some = jsppa.Allocation(power, rng.integers(users, size=power.shape))
        min_rate = (
            jsppa.user_rates(net, some) * rng.uniform(0, 1.5) * (rng.random(noise.shape) < 0.7)
        )
    return dataclasses.replace(net, objective=objective, min_rate=min_rate)


@numba.njit
def value(problem: tuple, power: np.ndarray, user: np.ndarray) -> float:
    """The objective, from the definitions. Far under 0 if a minimum rate is missed."""
    snr, weights, counted, min_rate, cap, objective, draw, circuit, _ = problem
    rates = np.zeros(weights.shape)
    for sub in range(len(power)):
        for k in range(len(weights)):
            m, heard = user[sub, k], 1.0
            if m >= 0 and power[sub, k] > 0:
                for n in range(len(weights)):
                    heard += snr[sub, k, m, n] * power[sub, n] * (n != k)
                sinr = min(snr[sub, k, m, k] * power[sub, k] / heard, cap)
                rates[k, m] += np.log1p(sinr) / np.log(2.0)
    short, total, logs, mass, least = 0.0, 0.0, 0.0, 0.0, np.inf
    for k in range(len(weights)):
        for m in range(weights.shape[1]):
            short += max(min_rate[k, m] - rates[k, m], 0.0)
            total += weights[k, m] * rates[k, m]
            if counted[k, m] and 0 < objective < 3:
                logs, mass = logs + weights[k, m] * np.log(rates[k, m]), mass + weights[k, m]
                least = min(least, rates[k, m] / weights[k, m])
    if short > 0:
        return UNREACHED * (1 + short)
    if objective == 3:
        return total / (circuit + (power * draw).sum())
    return total if not mass else np.exp(logs / mass) if objective == 1 else least


@numba.njit
def make_feasible(levels: np.ndarray, power: np.ndarray) -> None:
    """Scale the powers into the budgets, and round them down to any levels."""
    for k in range(power.shape[1]):
        spent = power[:, k].sum()
        for sub in range(len(power)):
            if spent > (1 + 1e-12 if levels.size else 1):
                power[sub, k] *= (1 - 1e-15) / spent
            if levels.size:
                over = np.searchsorted(levels[k], power[sub, k] * (1 + 1e-12), side="right")
                power[sub, k] = levels[k, over - 1]


@numba.njit
def hill_climb(problem: tuple, power: np.ndarray, user: np.ndarray, moves: int) -> float:
    """Try random changes of every size, and keep those that are no worse."""
    (subchannels, cells), best = power.shape, value(problem, power, user)
    trial, served = power.copy(), user.copy()
    for _ in range(moves):
        for _ in range(np.random.randint(1, 3)):  # noqa: NPY002
            a, b, c, d, e = np.random.random(5)  # noqa: NPY002
            sub, k, factor = (
                int(a * subchannels),
                int(b * cells),
                np.exp((2 * c - 1) * 10 ** (1 - 5 * d)),
            )
            if e < 0.45:
                trial[sub, k] *= factor
            elif e < 0.55:
                trial[sub] *= factor
            elif e < 0.7:
                trial[sub, k] = 0.0
            else:
                served[sub, k] = int(c * problem[1].shape[1])
                trial[sub, k] = trial[sub, k] if e < 0.8 else 1e-4 ** (d**3)
        make_feasible(problem[-1], trial)
        found = value(problem, trial, served)
        best = max(best, found)
        for sub in range(subchannels):
            for k in range(cells):
                if found >= best:
                    power[sub, k], user[sub, k] = trial[sub, k], served[sub, k]
                trial[sub, k], served[sub, k] = power[sub, k], user[sub, k]
    return best


@numba.njit
def many_starts(problem: tuple, seed: int, starts: int, moves: int) -> float:
    np.random.seed(seed)  # noqa: NPY002
    best, (subchannels, cells, users, _) = -np.inf, problem[0].shape
    for _ in range(starts):
        draws = np.random.random((3, subchannels, cells))  # noqa: NPY002
        power = draws[0] * (draws[1] < 0.7) / subchannels
        make_feasible(problem[-1], power)
        best = max(best, hill_climb(problem, power, (draws[2] * users).astype(np.int64), moves))
    return best


def on_levels(rng: np.random.Generator, net: jsppa.Network) -> jsppa.Network:
    """On or off, or with a few levels, of which the budgets may afford only some."""
    if rng.random() < 0.5:
        return dataclasses.replace(net, power_levels="on_off")
    pmax = 10 ** rng.uniform(0, 0.3 * rng.integers(2), net.cells)
    levels = [10 ** rng.uniform(-2, 0), *10 ** rng.uniform(-3, 0.3, rng.integers(6))]
    model = {} if net.circuit_power is None else {"circuit_power": net.circuit_power / net.pmax}
    gain = net.gain * net.pmax / pmax
    return dataclasses.replace(net, gain=gain, pmax=pmax, power_levels=levels, **model)


def level_shares(net: jsppa.Network) -> np.ndarray:
    """``[cell, level]`` as shares of the budgets; no levels for continuous power."""
    if net.power_levels == "on_off":
        return np.tile([0, 1 / net.subchannels], (net.cells, 1))
    return np.array(net.power_levels or ()) / net.pmax[:, None]


def understating(share: float) -> Callable:
    """An `Incumbent.offer` that takes each allocation for that share of its value."""
    return lambda incumbent, found: OFFER(incumbent, found._replace(value=share * found.value))


def check(seed: int) -> list[str]:
    """Solve one network and assert its promises. Returns what to count it under."""
    rng = np.random.default_rng(seed)
    net = draw_network(rng)
    if np.random.default_rng([seed, 1]).random() < 0.2:
        net = on_levels(rng, net)
    tol, limit = 10 ** rng.uniform(-8, -1), 10 ** rng.uniform(-3.5, -1.7)
    limit = 10 ** rng.uniform(-1.8, -0.7) if net.cells > 8 else limit
    Incumbent.offer, branching = OFFER, np.random.default_rng([seed, 2]).random() < 0.025
    if branching:
        net, limit = small.draw_network(seed, seconds=0.1), 0.3
        Incumbent.offer = understating(1 - 10 ** rng.uniform(-3, -0.5))
        tol = min(tol, 1e-4)
    # Short batches make the search stop, and turn to clusters, at many more places.
    pacing.BATCH_WORK = BATCH_WORK * 10 ** rng.uniform(-3, -1)
    fair = net.objective != "sum_rate" or net.min_rate is not None
    as_in_paper = not fair and net.max_sinr is None and net.power_levels is None
    solve = jsppa.paper_bounds if as_in_paper and rng.random() < 0.1 else jsppa.capacity
    bounds = solve(net, tol, limit, 1, progress=False)
    problem = (
        net.gain * net.pmax / net.noise[..., None],
        net.weights.copy(),
        net.present & (net.weights > 0),
        np.zeros(net.weights.shape) if net.min_rate is None else net.min_rate.copy(),
        net.max_sinr or np.inf,
        OBJECTIVES.index(net.objective),
        net.pmax / net.amplifier_efficiency,
        0.0 if net.circuit_power is None else net.circuit_power.sum(),
        level_shares(net),
    )
    moves = min(40 * net.cells * net.subchannels, 1500)
    found = alone = many_starts(problem, seed, 4, moves)
    if bounds.allocation is None:
        assert bounds.lower == -np.inf, "no allocation, but a lower bound"
    else:
        power, user = bounds.allocation.power / net.pmax, bounds.allocation.user.copy()
        most = net.pmax * (1 + 1e-6 * (net.power_levels is not None))
        assert (bounds.allocation.power.sum(axis=0) <= most).all(), "over a budget"
        on_level = np.isclose(power[..., None], problem[-1], 1e-12, 0).any(axis=2)
        assert net.power_levels is None or on_level.all(), "off the levels"
        lenient = (*problem[:3], problem[3] * (1 - 1e-8), *problem[4:])
        assert np.isclose(value(lenient, power, user), bounds.lower, 1e-9, 0), (
            "lower is not its value"
        )
        found = max(found, hill_climb(problem, power, user, moves))
    assert bounds.lower <= bounds.upper < np.inf, f"the bracket is {bounds.lower}, {bounds.upper}"
    assert found <= max(bounds.upper, UNREACHED), f"{found!r} is over the bound {bounds.upper!r}"
    if bounds.status == "converged" and solve is jsppa.capacity:
        assert bounds.gap <= tol, f"converged at a gap of {bounds.gap}"
    kinds = {
        "over 8 cells": net.cells > 8,
        "over 8 cells, within 1%": net.cells > 8 and bounds.gap < 0.01,
        "over 3 users a cell": net.users_per_cell > 3,
        "over 3 users a cell, within 1%": net.users_per_cell > 3 and bounds.gap < 0.01,
        "with minimum rates": net.min_rate is not None,
        "energy efficiency with minimum rates": problem[5] == 3 and net.min_rate is not None,
        "with power levels": net.power_levels is not None,
        "small, with understated allocations": branching,
        "with a cap": net.max_sinr is not None,
        "where random starts came within 0.1% of upper": alone >= 0.999 * bounds.upper,
    }
    return ["networks", net.objective, bounds.status, *(name for name in kinds if kinds[name])]


def attempt(seed: int) -> list[str]:
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", jsppa.LooseBoundWarning)
        try:
            return check(seed)
        except Exception:
            print(f"seed {seed} FAILED: {traceback.format_exc(-2)}", flush=True)
            return ["networks", "failed"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in ("count", 200_000), ("first", 0), ("workers", 2):
        parser.add_argument(f"--{name}", type=int, default=default)
    args, counts, start = parser.parse_args(), collections.Counter(failed=0), time.perf_counter()
    with multiprocessing.get_context("spawn").Pool(args.workers) as pool:
        for kinds in pool.imap_unordered(attempt, range(args.first, args.first + args.count), 50):
            counts.update(kinds)
            if counts["networks"] % 10_000 == 0:
                print(
                    f"{counts['networks']:,} after {time.perf_counter() - start:.0f} s", flush=True
                )
    for name, count in counts.most_common():
        print(f"{count:9,} {name}")
    sys.exit(counts["failed"] > 0)


if __name__ == "__main__":
    main()
