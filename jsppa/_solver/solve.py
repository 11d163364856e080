"""The solver's entry points, which check their input, and the one choice of strategy."""

import contextlib
import math
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from jsppa._model.allocation import (
    Allocation,
    best_users,
    feasible,
    unchecked_allocation,
    user_rates,
)
from jsppa._model.bounds import (
    Bounds,
    LooseBoundWarning,
    check_proof,
    less_margin,
    status_of,
    warn_if_loose,
)
from jsppa._model.checks import Floats, positive_number
from jsppa._model.fields import EFFICIENCY, OBJECTIVES
from jsppa._model.network import Network, changed, check_network, per_cell
from jsppa._model.objectives import (
    allowance_text,
    check_sum_rate,
    far_over,
    is_fair,
    needs_allowance,
    user_name,
    utility,
    utility_of_rates,
)
from jsppa._solver.clock import Clock
from jsppa._solver.efficiency import climb_efficiency, maximise_efficiency
from jsppa._solver.fair.tree import SMALL_LINKS
from jsppa._solver.fair.units import scheduled
from jsppa._solver.fair.utility import UTILITIES
from jsppa._solver.kernels.margins import SEARCH_SHARE
from jsppa._solver.links.small import SMALL_CELLS, SMALL_USERS, solve_small
from jsppa._solver.links.solve import fair_solver
from jsppa._solver.prices.dual import PLAIN_CELLS, dual_steps
from jsppa._solver.prices.tree import maximise_sum_rate
from jsppa._solver.problem import FINEST, Goal, Outcome, Scaling, own_snr
from jsppa._solver.subchannel.local import climb, climb_at_prices, equal_power, rates_at
from jsppa._solver.threads import thread_count

# The default gaps: where the bracket can be closed, and where whole subchannels leave a gap.
_EXACT_TOL, _ROUNDED_TOL = 1e-4, 1e-2

# The gaps at which a baseline stops: its climbing, and its rounding.
_CLIMB_TOL, _ESTIMATE_TOL = 1e-9, 3e-3

# A network is cheap without its minimum rates and cap if it has at most this many gains. Its solve
# then gets this many nodes, which take some tenths of a second.
_CHEAP_GAINS, _CHEAP_NODES = 1e6, 100_000

Strategy = Callable[[Network, Goal, Clock], Outcome]


def strategy(net: Network) -> Strategy:
    """The method that solves this problem. docs/method.md opens with the same table."""
    subchannels, cells, users, _ = net.gain.shape
    if net.objective == EFFICIENCY:
        return maximise_efficiency
    if is_fair(net):
        return fair_solver(net).solve
    if subchannels == 1 and net.max_sinr is None and cells <= SMALL_CELLS and users <= SMALL_USERS:
        return solve_small
    return maximise_sum_rate


def capacity(
    net: Network,
    tol: float | None = None,
    time_limit: float = 60,
    threads: int | None = None,
    *,
    progress: bool = True,
    start: Allocation | None = None,
) -> Bounds:
    """Bracket the optimum of a network's objective, under its budgets and minimum rates.

    For the weighted sum rate, that is the optimum of the paper's (P1).

    Args:
        net: The network.
        tol: The relative gap, (upper - lower) / lower, to reach. By default 1e-4. For a fair
            objective or minimum rates on several subchannels it is 1%, and the solver goes further
            where that is cheap.
        time_limit: Seconds after which to return the bracket so far, with a warning.
        threads: How many cores to use; all by default. Short of the time limit, the result does
            not depend on it.
        progress: Whether to show the gap on stderr once the solve has run for two seconds.
        start: A feasible allocation. The result is never worse.

    Returns:
        `Bounds` with `prices`, and with (seconds, lower, upper) after each step in `history`. Its
        `status` is "converged", "time_limit", "memory_limit", or "precision_limit" for a `tol`
        finer than floating point can prove (about 1e-9). A fair problem may also end as
        "infeasible", which is proved, or at a "rounding_limit": a gap that comes of giving each
        subchannel to one user, and that the solver cannot close.
    """
    check_network(net)
    tol = None if tol is None else positive_number("tol", tol)
    threads = None if threads is None else thread_count(threads)
    time_limit = positive_number("time_limit", time_limit, allow_inf=True)
    start = None if start is None else _checked_start(net, start)
    goal, clock = _goal(net, tol), Clock(time_limit, threads, progress=progress)
    with contextlib.closing(clock):
        start = _best_of(net, start, _at_equal_power(net, clock))
        posed = _without_idle_cap(net)
        outcome = _relaxed_optimum(posed, tol, clock) or strategy(posed)(posed, goal, clock)
        if (best := _best_of(net, outcome.allocation, start)) is not outcome.allocation:
            outcome = outcome._replace(allocation=best, conflict=())
        lower = -math.inf if best is None else utility(net, best)
        upper = min(clock.ceiling, outcome.upper)
        if outcome.allocation is not None and lower > upper:
            upper = _raised(net, outcome.allocation, lower, upper)
        clock.record(lower, upper)
    user_prices = None
    if net.min_rate is not None and outcome.prices is not None:
        user_prices = 0 * net.min_rate if outcome.user_prices is None else outcome.user_prices
    bounds = Bounds(
        lower=lower,
        upper=upper,
        allocation=outcome.allocation,
        status=status_of(lower, upper, goal.tol, outcome.limit),
        nodes=clock.nodes,
        seconds=clock.seconds,
        method="capacity",
        prices=outcome.prices,
        history=tuple(clock.history),
        subchannel_bandwidth_hz=net.subchannel_bandwidth_hz,
        objective=net.objective,
        user_prices=user_prices,
        conflict=outcome.conflict,
        _conflict_names=tuple(user_name(net, *user) for user in outcome.conflict),
    )
    return warn_if_loose(bounds)


def _checked_start(net: Network, start: Allocation) -> Allocation:
    """With its users filled in."""
    if not isinstance(start, Allocation):
        raise ValueError(f"start is a {type(start).__name__}: pass jsppa.Allocation(power, user)")
    try:
        utility(net, start)
    except ValueError as error:
        raise type(error)(f"start is not feasible, so leave it out or mend it: {error}") from None
    return feasible(net, start)


def _at_equal_power(net: Network, clock: Clock) -> Allocation | None:
    """The baseline of that name, where no strategy starts from it, if it meets the minimums."""
    if not is_fair(net) or net.subchannels == 1:
        return None
    counts = net.weights + (0 if net.min_rate is None else net.min_rate) > 0
    usable = ((own_snr(net) > 0) & counts).any(axis=2)
    found = scheduled(net, usable / net.subchannels * net.pmax, clock)
    return None if needs_allowance(net, found) else found


def _best_of(
    net: Network, first: Allocation | None, second: Allocation | None
) -> Allocation | None:
    if first is None or second is None:
        return first or second
    return second if utility(net, second) > utility(net, first) else first


def _raised(net: Network, allocation: Allocation, lower: float, upper: float) -> float:
    """The bound to report for an allocation that is over it, which only the allowance excuses."""
    if not needs_allowance(net, allocation):
        check_proof(lower, upper)
    if far_over(lower, upper):
        warnings.warn(allowance_text(lower, upper), RuntimeWarning, stacklevel=3)
    return lower


def _goal(net: Network, tol: float | None) -> Goal:
    """With no `tol`, a solve aims at about the least gap that rounding allows at little cost."""
    if tol is not None:
        return Goal(tol, _inner(tol))
    tol = aim = _ROUNDED_TOL if net.subchannels > 1 and is_fair(net) else _EXACT_TOL
    if net.subchannels * net.cells <= SMALL_LINKS:
        aim = _EXACT_TOL
    elif tol == _ROUNDED_TOL and net.cells <= PLAIN_CELLS:
        aim = UTILITIES[net.objective].aim
    return Goal(tol, _inner(aim))


def _without_idle_cap(net: Network) -> Network:
    """The same problem, with no cap if no link can reach it."""
    if net.max_sinr is not None and own_snr(net).max() <= net.max_sinr:
        return changed(net, max_sinr=None)
    return net


def _relaxed_optimum(net: Network, tol: float | None, clock: Clock) -> Outcome | None:
    """Set `clock.ceiling` to a bound without the minimum rates and the cap, if that is cheap.

    Returns the outcome if it solves the network's own problem too.
    """
    # A cap alone does not slow the search of a few cells.
    hard = is_fair(net) or (net.max_sinr is not None and net.cells > PLAIN_CELLS)
    if not hard or OBJECTIVES[net.objective].fair or net.gain.size > _CHEAP_GAINS:
        return None
    plain = changed(net, min_rate=None, max_sinr=None)
    goal, brief = _goal(plain, tol), Clock(clock.remaining / 2, clock.threads, _CHEAP_NODES)
    outcome = strategy(plain)(plain, goal, brief)
    clock.ceiling, clock.nodes = outcome.upper, brief.nodes
    assert outcome.allocation is not None
    rates = user_rates(net, outcome.allocation)
    if net.min_rate is not None and (rates < net.min_rate).any():
        return None
    value = utility_of_rates(net, rates, outcome.allocation.power)
    return outcome if outcome.upper <= value * (1 + goal.tol) else None


def dual_bound(net: Network, prices: ArrayLike, tol: float = 1e-4, time_limit: float = 60) -> float:
    """The proved upper bound that comes of pricing power instead of limiting it.

    That is prices · pmax, plus the sum over subchannels of the greatest rate less the cost of its
    power. Prices of 0 give the paper's upper bound, and ``capacity(net).prices`` about the least.

    Args:
        net: The network.
        prices: One value or ``[cell]``, in bit/s/Hz per unit of `pmax`.
        tol: By how much, as a share of the rate, the result may exceed that sum.
        time_limit: Seconds after which to return a looser bound, with a warning.

    Raises:
        ValueError: The network has another objective than the sum rate, or minimum rates.
    """
    prices = per_cell("prices", prices, check_sum_rate(net, "dual_bound", covers_cap=True).cells)
    tol = positive_number("tol", tol)
    time_limit = positive_number("time_limit", time_limit, allow_inf=True)
    clock, scaling = Clock(time_limit, None), Scaling(net)
    _, upper, status = _bound_at(scaling, prices * net.pmax / scaling.unit, tol, clock)
    if status != "converged":
        warnings.warn(
            f"dual_bound stopped at its {status}: the bound is valid, but loose",
            LooseBoundWarning,
            stacklevel=2,
        )
    return upper


def solve_relaxed(
    net: Network, tol: float, time_limit: float, threads: int, progress: bool
) -> tuple[Allocation, float, str, int, float]:
    """Solve (P2). Returns (a*, p*), a proved bound, the status, the nodes and the seconds."""
    clock, scaling = Clock(time_limit, threads, progress=progress), Scaling(net)
    with contextlib.closing(clock):
        power, upper, status = _bound_at(scaling, np.zeros(net.cells), tol, clock)
    # Scaling a subchannel's powers up never hurts, so at the optimum some cell sends all it may.
    peak = power.max(axis=1, keepdims=True)
    watts = power / np.where(peak > 0, peak, 1.0) * net.pmax
    relaxed = unchecked_allocation(net, watts, best_users(net, watts))
    return relaxed, upper, status, clock.nodes, clock.seconds


def priced_waterfilling(net: Network, time_limit: float) -> Allocation:
    """The local maximum that the solver reaches from equal power."""
    clock = Clock(time_limit)
    if net.objective == EFFICIENCY:
        return climb_efficiency(net, _ESTIMATE_TOL if is_fair(net) else _EXACT_TOL, clock)
    if is_fair(net):
        return fair_solver(net).estimate(net, Goal(_ESTIMATE_TOL, _ESTIMATE_TOL), clock)
    problem = (scaling := Scaling(net)).problem
    found = climb(problem, equal_power(problem), np.ones(net.cells), _CLIMB_TOL, clock)
    return scaling.allocation(found.power)


def _bound_at(
    scaling: Scaling, prices: Floats, tol: float, clock: Clock
) -> tuple[Floats, float, str]:
    """The maximisers at fixed prices, the bound in the user's units, and the status."""
    problem, inner, bound = scaling.problem, _inner(tol), math.inf
    power, rates = climb_at_prices(problem, problem.domain.most, prices, 1e-4)
    seen = power
    for found_bound, points, _ in dual_steps(
        problem, prices, power, SEARCH_SHARE * inner * rates.sum(), clock
    ):
        if points is not seen:
            seen, found = points, rates_at(problem, points)
            better = found - rates > (seen - power) @ prices
            power, rates = np.where(better[:, None], seen, power), np.where(better, found, rates)
        value, bound = prices.sum() + (rates - power @ prices).sum(), min(bound, found_bound)
        clock.record(value * scaling.unit, scaling.upper(bound))
        if bound <= value * (1 + inner):
            break
    limit = clock.limit
    power, _ = climb_at_prices(problem, power, prices, 1e-4 * inner * rates.mean())
    status = status_of(value * scaling.unit, scaling.upper(bound), tol, limit)
    return power, scaling.upper(bound), status


def _inner(tol: float) -> float:
    """The gap to aim for, so that `tol` holds once the margin is added."""
    return max(less_margin(tol), FINEST)
