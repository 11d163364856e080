"""The solver's entry points, which check their input, and every choice of strategy.

docs/method.md opens with the same choices, as a table. A user is *needy* if it has a minimum rate
or counts in a fair objective. *Rounding* goes from subchannels that users share in time, which is
what the bound allows, to whole ones.
"""

import contextlib
import functools
import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from jsppa._model.allocation import (
    Allocation,
    all_sinr,
    best_users,
    feasible,
    spectral_efficiency,
    unchecked_allocation,
)
from jsppa._model.bounds import Bounds, LooseBoundWarning, less_margin, status_of, warn_if_loose
from jsppa._model.checks import Floats, positive_number
from jsppa._model.fields import EFFICIENCY, OBJECTIVES
from jsppa._model.levels import budgets, level_table
from jsppa._model.network import Network, check_network, per_cell
from jsppa._model.objectives import check_sum_rate, is_fair, needs_allowance, utility
from jsppa._model.rounding import to_lower
from jsppa._solver.bracket import Bracket, relaxed, without_idle_limits
from jsppa._solver.clock import Clock
from jsppa._solver.driver.driver import Driver, Strategy
from jsppa._solver.driver.efficiency import climb_efficiency, maximise_efficiency
from jsppa._solver.driver.fair import FairSolver, SubchannelsSolver
from jsppa._solver.driver.links import (
    MaxMinLinks,
    ProportionalFairLevels,
    ProportionalFairLinks,
    SumRateLinks,
)
from jsppa._solver.driver.small import solve_small
from jsppa._solver.head_start import load_search
from jsppa._solver.heuristics.decomposition import clusters_first
from jsppa._solver.heuristics.fair import Fair
from jsppa._solver.heuristics.incumbent import FINEST, Goal
from jsppa._solver.heuristics.level_plan import search_levels
from jsppa._solver.heuristics.plans import whole_subchannels
from jsppa._solver.heuristics.scheduling import schedule_users
from jsppa._solver.heuristics.sum_rate import AtFixedPrices, OnLevels, WithinBudgets
from jsppa._solver.oracles.continuous import Plan, continuous_oracle
from jsppa._solver.oracles.discrete import discrete_oracle
from jsppa._solver.progress import Progress, Report, ignore
from jsppa._solver.threads import thread_count
from jsppa._solver.units import NATS, Outcome, Scaling, own_snr, scaled_utility

# Up to this many cells, the search of a whole subchannel always ends soon. Past it, clusters help.
_FEW_CELLS = 8

# Past this many, only the clusters are worth searching.
_MANY_CELLS = 48

# Up to this many links (subchannels times cells), branching can be expected to close the gap.
_FEW_LINKS = 12

# The oracle can try every choice of users or levels if the subchannels have this many between them.
_ENUMERATED = 20_000

# Its memory grows as the square of the users, so a cell may have this many.
_ENUMERATED_USERS = 64

# With power levels, those links must also have at most this many choices of them.
_FEW_CHOICES = 1e8

# One subchannel is first tried in one compiled call if it has at most this many cells,
_SMALL_CELLS = 20

# and at most this many users in each.
_SMALL_USERS = 16

# A network is cheap without its minimum rates and its cap if it has at most this many gains.
_CHEAP_GAINS = 1e6

# That solve gets this many nodes, which take some tenths of a second.
_CHEAP_NODES = 100_000

# On few links its bound is of little use. So if it misses a minimum rate after this many, it ends.
_FIRST_NODES = 2000

# The default gap where the bracket can be closed.
_EXACT_TOL = 1e-4

# The default gap where whole subchannels for needy users leave one.
_ROUNDED_TOL = 1e-2

# There a solve aims at about the least gap that rounding allows at little cost.
_ROUNDED_AIMS = {"sum_rate": 3e-3, "proportional_fair": 1e-3, "max_min": 5e-3, EFFICIENCY: 3e-3}

# It gives up after about this many seconds of branching.
_PATIENCE = 0.8

# The gap at which the baseline stops climbing a sum rate.
_CLIMB_TOL = 1e-6

# The gap at which it stops rounding.
_ESTIMATE_TOL = 3e-3

# The baseline for on/off power searches for this many nodes times users: a second or two.
_ON_OFF_WORK = 3e8

_LINK_SOLVERS: dict[str, type[FairSolver]] = {
    "sum_rate": SumRateLinks,
    "proportional_fair": ProportionalFairLinks,
    "max_min": MaxMinLinks,
    EFFICIENCY: SumRateLinks,
}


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
            where that is cheap. So it is for power levels other than a plain on and off.
        time_limit: Seconds after which to return the bracket so far, with a warning.
        threads: How many cores to use; all by default. Short of the time limit, the result does
            not depend on it.
        progress: Whether to show the bracket once the solve has run for two seconds.
        start: A feasible allocation. The result is never worse.

    Returns:
        `Bounds` with `prices`, and with (seconds, lower, upper) after each step in `history`. Its
        `status` is "converged", "time_limit", "memory_limit", or "precision_limit" for a `tol`
        finer than floating point can prove (about 1e-9). A problem with minimum rates may also be
        "infeasible", which is proved. Without a `tol`, a solve whose default is 1% branches for
        only a second or two, and then ends at its "rounding_limit". With one, it goes on.
    """
    check_network(net)
    tol = None if tol is None else positive_number("tol", tol)
    threads = None if threads is None else thread_count(threads)
    time_limit = positive_number("time_limit", time_limit, allow_inf=True)
    start = None if start is None else _checked_start(net, start)
    clock = Clock(time_limit, threads)
    with contextlib.closing(Progress(clock, progress)) as shown:
        bracket, goal = Bracket(net, clock, shown), _goal(net, tol)
        bracket.offer(start)
        limit = _narrow(bracket, tol, goal, clock)
        bounds = bracket.result(goal.tol, limit)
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

    Raises:
        ValueError: The network has another objective than the sum rate, or minimum rates.
    """
    prices = per_cell("prices", prices, check_sum_rate(net, "dual_bound", covers_cap=True).cells)
    tol = positive_number("tol", tol)
    time_limit = positive_number("time_limit", time_limit, allow_inf=True)
    _, upper, status = _bound_at(net, prices, tol, Clock(time_limit, None), ignore)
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
    clock = Clock(time_limit, threads)
    with contextlib.closing(Progress(clock, progress)) as shown:
        power, upper, status = _bound_at(net, np.zeros(net.cells), tol, clock, shown.record)
    # Scaling a subchannel's powers up never hurts, so at the optimum some cell sends all it may.
    peak = power.max(axis=1, keepdims=True)
    watts = power / np.where(peak > 0, peak, 1.0) * net.pmax
    allocation = unchecked_allocation(net, watts, best_users(net, watts))
    return allocation, upper, status, clock.nodes, clock.seconds


def priced_waterfilling(net: Network, time_limit: float) -> Allocation:
    """What the heuristics reach from equal power, with no global search."""
    clock = Clock(time_limit)
    if net.objective == EFFICIENCY:
        return climb_efficiency(net, _solve, _ESTIMATE_TOL if is_fair(net) else _EXACT_TOL, clock)
    tol = _ESTIMATE_TOL if is_fair(net) else _CLIMB_TOL
    allocation = _solve(net, Goal(tol, tol, search=False), clock, ignore).allocation
    assert allocation is not None
    return allocation


def best_on_off(net: Network) -> Allocation:
    """The best allocation of an on/off sum rate that a search of fixed length finds."""
    clock = Clock(node_limit=_ON_OFF_WORK / net.weights.size)
    allocation = _solve(net, Goal(FINEST, FINEST, patience=_PATIENCE), clock, ignore).allocation
    assert allocation is not None
    return allocation


def scheduled(net: Network, power: Floats, clock: Clock) -> Allocation:
    """These powers, in the unit of `pmax`, with the users that suit a fair problem."""
    rates = spectral_efficiency(net, all_sinr(net, power)) * NATS
    return feasible(net, Allocation(power, schedule_users(rates, scaled_utility(net)[0], clock)))


def _narrow(bracket: Bracket, tol: float | None, goal: Goal, clock: Clock) -> str | None:
    """Narrow a network's bracket by whatever suits it. Returns the limit that stopped that."""
    net = without_idle_limits(bracket.net)
    subchannels, cells, users, _ = net.gain.shape
    has_needs = is_fair(net)
    if has_needs and subchannels > 1:
        _offer_equal_power(bracket, clock)
    # A cap alone does not slow the search of a few cells.
    hard = has_needs or (net.max_sinr is not None and cells > _FEW_CELLS)
    cheap = not OBJECTIVES[net.objective].fair and net.gain.size <= _CHEAP_GAINS
    if hard and cheap and _solve_without_limits(bracket, tol, clock):
        return None
    if net.objective == EFFICIENCY:
        return maximise_efficiency(net, _solve, goal, clock, bracket)
    fits_one_call = subchannels == 1 and cells <= _SMALL_CELLS and users <= _SMALL_USERS
    outcome = None
    plain = not has_needs and net.max_sinr is None and net.power_levels is None
    if fits_one_call and plain:
        outcome = solve_small(net, goal.aim, clock)
    outcome = outcome or _solve(net, goal, clock, bracket.report, known=bracket.allocation)
    bracket.take(outcome)
    return outcome.limit


def _solve(
    net: Network,
    goal: Goal,
    clock: Clock,
    report: Report,
    cost: Floats | float = 0.0,
    known: Allocation | None = None,
) -> Outcome:
    """Solve any objective but a ratio. For energy efficiency, that is a sum rate with a `cost`."""
    if goal.search and net.power_levels is None and net.subchannels > 1:
        load_search(clock)
    scaling = Scaling(net, cost)
    strategy, report = _strategy(net), _in_units(scaling, report)
    if known is not None:
        goal = goal._replace(known=scaling.solution(known))
    if goal.threshold is not None:
        goal = goal._replace(threshold=goal.threshold / scaling.unit)
    if not is_fair(net):
        finding = Driver(scaling.problem, scaling.utility, strategy, goal, clock, report).solve()
    else:
        finding = _fair_solver(net)(scaling, strategy, goal, clock, report).solve()
    if not goal.search:
        return Outcome(scaling.allocation(finding.best), math.inf)
    return scaling.outcome(finding)


def _fair_solver(net: Network) -> type[FairSolver]:
    if net.subchannels > 1:
        return SubchannelsSolver
    if net.objective == "proportional_fair" and net.power_levels is not None:
        return ProportionalFairLevels
    return _LINK_SOLVERS[net.objective]


def _strategy(net: Network) -> Strategy:
    """The driver's oracle and heuristics."""
    costly = net.cells > _FEW_CELLS
    small = _has_few_links(net)
    plan: Plan = whole_subchannels
    if costly:
        plan = functools.partial(clusters_first, whole_too=net.cells <= _MANY_CELLS)
    oracle = functools.partial(continuous_oracle, plan)
    if net.power_levels is not None:
        oracle = functools.partial(discrete_oracle, functools.partial(search_levels, plan))
    if is_fair(net) and (net.subchannels > 1 or net.objective == "proportional_fair"):
        # On levels, a search costs about the same whatever room the allocation leaves it.
        needs_room = costly and net.power_levels is None
        heuristics = functools.partial(Fair, costly=needs_room)
        return Strategy(oracle, heuristics, costly, small, few_choices=_has_few_choices(net))
    if not _budgets_may_bind(net):
        return Strategy(oracle, WithinBudgets, costly, small, exact_prices=True)
    return Strategy(oracle, WithinBudgets if net.power_levels is None else OnLevels, costly, small)


def _has_few_links(net: Network) -> bool:
    return net.subchannels * net.cells <= _FEW_LINKS


def _has_few_choices(net: Network) -> bool:
    """With continuous power, each user is a choice twice: under its need, and over it."""
    choices = 2 * net.users_per_cell if net.power_levels is None else level_table(net).shape[1]
    few = net.cells <= _FEW_CELLS and net.users_per_cell <= _ENUMERATED_USERS
    return few and net.subchannels * choices**net.cells <= _ENUMERATED


def _budgets_may_bind(net: Network) -> bool:
    """Whether they tie the subchannels together."""
    if net.power_levels is None:
        return net.subchannels > 1
    return bool((net.subchannels * level_table(net)[:, -1] > budgets(net)).any())


def _has_duality_gap(net: Network) -> bool:
    """Whether whole subchannels or levels leave a gap that only small networks can close."""
    if is_fair(net) and net.subchannels > 1:
        return True
    several_levels = isinstance(net.power_levels, tuple) and len(net.power_levels) > 2
    return several_levels or (net.power_levels is not None and _budgets_may_bind(net))


def _goal(net: Network, tol: float | None) -> Goal:
    if tol is not None:
        return Goal(tol, _less_margin(tol))
    if not _has_duality_gap(net):
        return Goal(_EXACT_TOL, _less_margin(_EXACT_TOL))
    links = net.subchannels * net.cells
    levels = len(net.power_levels) if isinstance(net.power_levels, tuple) else 1
    if _has_few_links(net) and levels**links <= _FEW_CHOICES:
        return Goal(_ROUNDED_TOL, _less_margin(_EXACT_TOL), patience=_PATIENCE)
    aim = _ROUNDED_AIMS[net.objective] if net.cells <= _FEW_CELLS else _ROUNDED_TOL
    return Goal(_ROUNDED_TOL, _less_margin(aim), patience=_PATIENCE)


def _offer_equal_power(bracket: Bracket, clock: Clock) -> None:
    """The baseline of that name comes first, so that no result is worse."""
    net = bracket.net
    counts = net.weights + (0 if net.min_rate is None else net.min_rate) > 0
    usable = ((own_snr(net) > 0) & counts).any(axis=2)
    found = scheduled(net, to_lower(net, usable / net.subchannels * net.pmax), clock)
    if not needs_allowance(net, found):
        bracket.offer(found)


def _solve_without_limits(bracket: Bracket, tol: float | None, clock: Clock) -> bool:
    """Briefly solve the network without its minimum rates and its cap. Says if that solves it."""
    net, plain = bracket.net, relaxed(bracket.net)
    node_limits = [_CHEAP_NODES]
    if is_fair(net) and _has_few_links(net):
        node_limits = [_FIRST_NODES, _CHEAP_NODES]
    for nodes in node_limits:
        brief = Clock(clock.remaining / 2, clock.threads, nodes)
        easier, goal = Bracket(plain, brief, Progress(brief, shown=False)), _goal(plain, tol)
        _narrow(easier, tol, goal, brief)
        clock.nodes += brief.nodes
        bracket.prove(easier.upper)
        assert easier.allocation is not None
        if needs_allowance(net, easier.allocation):
            return False
        if easier.upper <= utility(net, easier.allocation) * (1 + goal.tol):
            bracket.take(Outcome(easier.allocation, easier.upper, prices=easier.prices))
            return True
    return False


def _bound_at(
    net: Network, prices: Floats, tol: float, clock: Clock, report: Report
) -> tuple[Floats, float, str]:
    """The maximisers at fixed prices as shares of the budgets, their bound, and the status."""
    scaling, goal = Scaling(net, prices * net.pmax), Goal(tol, _less_margin(tol))
    strategy = _strategy(net)._replace(heuristics=AtFixedPrices, exact_prices=True)
    report = _in_units(scaling, report)
    found = Driver(scaling.problem, scaling.utility, strategy, goal, clock, report).solve()
    upper = scaling.upper(found.upper)
    return (
        found.best.power,
        upper,
        status_of(found.best.value * scaling.unit, upper, tol, found.limit),
    )


def _in_units(scaling: Scaling, report: Report) -> Report:
    return lambda lower, upper: report(lower * scaling.unit, scaling.upper(upper))


def _less_margin(tol: float) -> float:
    """The gap to aim for, so that `tol` holds once the margin is added."""
    return max(less_margin(tol), FINEST)


def _checked_start(net: Network, start: Allocation) -> Allocation:
    """With its users filled in."""
    if not isinstance(start, Allocation):
        raise ValueError(f"start is a {type(start).__name__}: pass jsppa.Allocation(power, user)")
    try:
        utility(net, start)
    except ValueError as error:
        raise type(error)(f"start is not feasible, so leave it out or mend it: {error}") from None
    return feasible(net, start)
