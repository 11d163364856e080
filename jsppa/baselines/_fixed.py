"""Allocations whose powers do not adapt to the fading."""

import zlib
from collections.abc import Sequence

import numpy as np

from jsppa._model.allocation import Allocation, feasible, user_rates
from jsppa._model.checks import Floats, Ints
from jsppa._model.fields import EFFICIENCY
from jsppa._model.levels import level_table
from jsppa._model.network import MAX_SNR, Network
from jsppa._model.objectives import falls_short, is_fair, utility_of_rates
from jsppa._model.rounding import drawn_levels, to_lower
from jsppa._scenario.checks import checked_seed
from jsppa._scenario.geometry import as_points, reuse_colours
from jsppa._solver.clock import Clock
from jsppa._solver.solve import scheduled
from jsppa.baselines._problem import Problem


def equal_power(net: Network) -> Allocation:
    """Reuse 1: an L-th of the budget on each subchannel, which goes to its best user.

    A link with nobody to serve stays silent. Under a fair objective or minimum rates, the users
    are scheduled for that problem. Where equal power cannot meet a minimum, the result misses it.
    For energy efficiency, all cells use the same share of their budgets, or the same power
    level: the best one.

    Jang and Lee, "Transmit power adaptation for multiuser OFDM systems", IEEE J. Sel. Areas
    Commun., 2003.
    """
    problem = Problem(net)
    if net.objective == EFFICIENCY and net.power_levels is not None:
        return _at_most_efficient_level(problem)
    share = _most_efficient_share(problem) if net.objective == EFFICIENCY else 1.0
    return _scheduled(problem, share * problem.equal_power())


def random(net: Network, *, seed: int | Sequence[int] = 0) -> Allocation:
    """A random user on each subchannel, and powers uniform over all that the budget allows.

    On a network with power levels, each link draws one of them.

    With one subchannel this is the random power of Sun et al., "Learning to optimize: Training
    deep neural networks for interference management", IEEE Trans. Signal Process., 2018.

    Args:
        net: The network.
        seed: The draw depends on this and on the network's gains, so it repeats for one network
            and is independent from one drop to the next.
    """
    problem = Problem(net)
    # The gains' binary exponents tell drops apart and, unlike last digits, agree between machines.
    fingerprint = zlib.crc32(np.frexp(net.gain)[1].tobytes())
    rng = np.random.default_rng([*checked_seed(seed), fingerprint])
    # The last of the L + 1 shares is the part of the budget that is left unspent.
    shares = rng.dirichlet(np.ones(net.subchannels + 1), net.cells).T[:-1]
    user = (rng.random(problem.direct.shape) + (problem.direct > 0)).argmax(axis=2)
    power = shares * problem.usable * net.pmax
    if net.power_levels is not None:
        power = drawn_levels(net, problem.usable, rng)
    return feasible(net, Allocation(power, np.where(power > 0, user, -1)))


def frequency_reuse(net: Network) -> Allocation:
    """Reuse 3: each cell spreads its budget evenly over a third of the band, to its best users.

    In a hexagonal Scenario, neighbouring cells get different thirds, as do a site's sectors. In
    any other network, the thirds are dealt greedily to keep strong interferers apart. With fewer
    than three cells or subchannels, the band is cut into that many parts.

    MacDonald, "The cellular concept", Bell System Technical Journal, 1979.
    """
    problem = Problem(net)
    parts = min(3, net.cells, net.subchannels)
    part = np.arange(net.subchannels) * parts // net.subchannels
    on = (part[:, None] == _colours(problem, parts)) & problem.usable
    return _scheduled(problem, on / np.maximum(on.sum(axis=0), 1))


def _scheduled(problem: Problem, power: Floats) -> Allocation:
    """These shares of the budgets, on any levels, with the users that suit the problem."""
    net, watts = problem.net, to_lower(problem.net, power * problem.net.pmax)
    return scheduled(net, watts, Clock()) if is_fair(net) else feasible(net, Allocation(watts))


def _most_efficient_share(problem: Problem) -> float:
    """Every rate rises with the share, so the search climbs to the minimum rates first."""
    from scipy.optimize import minimize_scalar

    def loss(log_share: float) -> float:
        net, tried = problem.net, _scheduled(problem, np.exp(log_share) * problem.equal_power())
        rates = user_rates(net, tried)
        if falls_short(net, rates).any():
            return 1 - log_share
        return -float(utility_of_rates(net, rates, tried.power))

    found = minimize_scalar(loss, bounds=(np.log(1 / MAX_SNR), 0.0), options={"xatol": 1e-5})
    return float(np.exp(found.x)) if found.fun < loss(0.0) else 1.0


def _at_most_efficient_level(problem: Problem) -> Allocation:
    """Of those that meet the minimum rates; the highest level if none does."""
    net, equal = problem.net, problem.equal_power()
    pmax = np.where(net.pmax > 0, net.pmax, 1)
    best, best_value = _scheduled(problem, equal), -np.inf
    for level in level_table(net).T[1:]:
        tried = _scheduled(problem, np.minimum(equal, level / pmax))
        rates = user_rates(net, tried)
        value = float(utility_of_rates(net, rates, tried.power))
        if value > best_value and not falls_short(net, rates).any():
            best, best_value = tried, value
    return best


def _colours(problem: Problem, parts: int) -> Ints:
    """``[cell]`` part of the band."""
    layout = problem.net.layout
    if parts == 3 and layout is not None and len(layout.bs_xy_m) == problem.net.cells:
        if layout.boresight_deg is not None:
            return np.round(np.asarray(layout.boresight_deg) / 120).astype(np.int64) % 3
        if layout.isd_m is not None:
            return reuse_colours(as_points(layout.bs_xy_m) / layout.isd_m)
    return _greedy_colours(_coupling(problem), parts)


def _coupling(problem: Problem) -> Floats:
    """``[cell, cell]`` mean shares of power that two cells' users receive from the other cell."""
    cross = problem.cross.mean(axis=0)
    total = problem.direct.mean(axis=0) + cross.sum(axis=2)
    share = (cross / np.where(total > 0, total, 1)[..., None]).sum(axis=1)
    return share + share.T


def _greedy_colours(coupling: Floats, parts: int) -> Ints:
    """Colour next the cell most coupled to those done, with the colour that it clashes least on."""
    colour = np.full(len(coupling), -1)
    for _ in coupling:
        clash = coupling @ (colour[:, None] == np.arange(parts))
        cell = np.where(colour < 0, clash.sum(axis=1), -1).argmax()
        colour[cell] = clash[cell].argmin()
    return colour
