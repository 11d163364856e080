"""The solver's entry points: they check their input, and speak the user's units."""

import functools
import warnings

import numpy as np
from numpy.typing import ArrayLike

from jsppa._allocation import Allocation, best_users, sum_rate
from jsppa._bounds import MARGIN, Bounds, LooseBoundWarning, relative_gap, warn_if_loose
from jsppa._checks import Floats, positive_number
from jsppa._network import Network, check_network, per_cell
from jsppa._solver.clock import Clock
from jsppa._solver.local import climb, climb_at_prices, equal_power, rates_at
from jsppa._solver.problem import Problem
from jsppa._solver.search import Search
from jsppa._solver.threads import thread_count
from jsppa._solver.tree import Tree

# No search aims lower than this relative gap: see "Floating point" in docs/method.md.
_FINEST = 5e-10


def capacity(
    net: Network,
    tol: float = 1e-4,
    time_limit: float = 60,
    threads: int | None = None,
    *,
    progress: bool | None = None,
) -> Bounds:
    """Bracket the greatest weighted sum rate of a network: the optimum of the paper's (P1).

    Args:
        net: The network.
        tol: The relative gap, (upper - lower) / lower, to reach.
        time_limit: Seconds after which to return the bracket so far, with a warning.
        threads: How many cores to use; all by default. Short of the time limit, the result does
            not depend on it.
        progress: False hides the gap that a solve shows once it has run for two seconds.

    Returns:
        `Bounds` with `prices`, and with (seconds, lower, upper) after each step in `history`. Its
        `status` is "converged", "time_limit", "memory_limit", or "precision_limit" for a `tol`
        finer than floating point can prove (about 1e-9).
    """
    check_network(net)
    tol, threads = positive_number("tol", tol), thread_count(threads)
    time_limit = positive_number("time_limit", time_limit, allow_inf=True)
    _compile()
    clock = Clock(time_limit, progress=progress is not False)
    problem = Problem(net)
    tree = Tree(problem, _inner(tol), threads, clock)
    try:
        limit = tree.run()
        allocation = problem.allocation(tree.best.power)
        lower = sum_rate(net, allocation)
        upper = problem.upper(tree.upper)
        clock.record(lower, upper)
    finally:
        clock.close()
    bounds = Bounds(
        lower=lower,
        upper=upper,
        allocation=allocation,
        status="converged" if relative_gap(lower, upper) <= tol else limit or "precision_limit",
        nodes=tree.nodes,
        seconds=clock.seconds,
        method="capacity",
        prices=tree.prices * problem.unit / np.where(net.pmax > 0, net.pmax, 1.0),
        history=tuple(clock.history),
        subchannel_bandwidth_hz=net.subchannel_bandwidth_hz,
    )
    return warn_if_loose(bounds)


def dual_bound(net: Network, prices: ArrayLike, tol: float = 1e-4, time_limit: float = 60) -> float:
    """The proved upper bound that comes of pricing power instead of limiting it.

    That is prices · pmax, plus the sum over subchannels of the greatest rate less the cost of its
    power. Prices of 0 give the paper's upper bound, and ``capacity(net).prices`` about the least.

    Args:
        net: The network.
        prices: One value or ``[cell]``, in bit/s/Hz per unit of `pmax`.
        tol: By how much, as a share of the rate, the result may exceed that sum.
        time_limit: Seconds after which to return a looser bound, with a warning.
    """
    prices = per_cell("prices", prices, check_network(net).cells)
    tol = positive_number("tol", tol)
    time_limit = positive_number("time_limit", time_limit, allow_inf=True)
    _compile()
    clock, problem = Clock(time_limit), Problem(net)
    _, upper, status, _ = _bound_at(
        problem, prices * net.pmax / problem.unit, tol, thread_count(None), clock
    )
    if status != "converged":
        warnings.warn(
            f"dual_bound stopped at its {status}: the bound is valid, but loose",
            LooseBoundWarning,
            stacklevel=2,
        )
    return upper


def solve_relaxed(
    net: Network, tol: float, time_limit: float, threads: int
) -> tuple[Allocation, float, str, int, float]:
    """Solve (P2). Returns (a*, p*), a proved bound, the status, the nodes and the seconds."""
    _compile()
    clock, problem = Clock(time_limit, progress=True), Problem(net)
    try:
        power, upper, status, nodes = _bound_at(problem, np.zeros(net.cells), tol, threads, clock)
    finally:
        clock.close()
    # Scaling a subchannel's powers up never hurts, so at the optimum some cell sends all it may.
    peak = power.max(axis=1, keepdims=True)
    watts = power / np.where(peak > 0, peak, 1.0) * net.pmax
    return Allocation(watts, best_users(net, watts)), upper, status, nodes, clock.seconds


def priced_waterfilling(net: Network) -> Allocation:
    """The local maximum that the solver reaches from equal power."""
    problem = Problem(check_network(net))
    return problem.allocation(
        climb(problem, equal_power(problem), np.ones(net.cells), 1e-9, Clock()).power
    )


def _bound_at(
    problem: Problem, prices: Floats, tol: float, threads: int, clock: Clock
) -> tuple[Floats, float, str, int]:
    """The maximisers at fixed prices, the bound in the user's units, the status and the nodes."""
    subchannels, domain, inner = np.arange(len(problem.gain)), problem.domain, _inner(tol)
    start, rates = climb_at_prices(problem, subchannels, domain.most, prices, domain, 1e-4)
    search = Search(problem, prices, domain, start, 0.9 * inner * rates.mean(), threads)
    value = float(prices.sum() + (rates - start @ prices).sum())
    while True:
        value = max(value, float(prices.sum() + search.values.sum()))
        bound = float(prices.sum() + search.bounds().sum())
        clock.record(value * problem.unit, problem.upper(bound))
        if bound <= value * (1 + inner) or search.finished or clock.expired:
            break
        search.advance()
    status = "converged"
    if relative_gap(*clock.history[-1][1:]) > tol:
        stopped = "memory_limit" if search.overflowed else "precision_limit"
        status = stopped if search.finished or bound <= value * (1 + inner) else "time_limit"
    power, _ = climb_at_prices(
        problem, subchannels, search.points, prices, domain, 1e-6 * inner * rates.mean()
    )
    return power, problem.upper(bound), status, search.nodes


def _inner(tol: float) -> float:
    """The gap to aim for, so that `tol` holds once the margin is added."""
    return max(tol - 2 * MARGIN * (1 + tol), _FINEST)


@functools.cache
def _compile() -> None:
    """Compile or load every kernel before a clock starts, and in the thread that Ctrl-C reaches."""
    problem, prices = Problem(Network(np.ones((1, 1, 1, 1)))), np.ones(1)
    power = climb(problem, equal_power(problem), prices, 1.0, Clock()).power
    rates_at(problem, np.arange(1), power)
    Search(problem, prices, problem.domain, power, 1.0, 1).advance()
