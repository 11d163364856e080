"""A network in the solver's units: noise and budgets of 1, weights up to 1, rates in nats."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jsppa._model.allocation import Allocation, best_users, unchecked_allocation, within_budget
from jsppa._model.bounds import MARGIN
from jsppa._model.checks import Floats, Ints
from jsppa._model.network import Network
from jsppa._solver.kernels.lanes import padded
from jsppa._solver.kernels.margins import DOWN
from jsppa._solver.kernels.scaling import scale
from jsppa._solver.kernels.subproblem import Gains

Flags = NDArray[np.bool_]

# No search aims lower than this relative gap: see "Floating point" in docs/method.md.
FINEST = 5e-10

# Local search is cheap, so it is accurate to this share of the tolerance.
CLIMB_SHARE = 1e-3


class Domain(NamedTuple):
    """``[subchannel, cell]`` limits on the powers."""

    least: Floats
    most: Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise the weighted sum rate over the domain, with each cell's powers summing to 1 or less.

    Attributes:
        gain: ``[subchannel, cell, user, bs]``; all zero for a link that is left out.
        weights: ``[cell, user]``.
        domain: At most from 0 to 1; only 0 where a cell has nobody to serve.
        cost: ``[cell]`` what a whole budget is worth if it is left unspent. That counts as rate.
        max_sinr: The greatest SINR that counts towards a rate.
        min_sinr: ``[cell]`` the least SINR of each cell's user, for one subchannel only.
    """

    gain: Floats
    weights: Floats
    domain: Domain
    cost: Floats
    max_sinr: float = math.inf
    min_sinr: Floats | None = None

    @property
    def cells(self) -> int:
        """The paper's K."""
        return self.gain.shape[1]

    @property
    def own(self) -> Floats:
        """``[subchannel, cell, user]`` the gain from each user's own base station, as a view."""
        return np.asarray(np.einsum("lkmk->lkm", self.gain))

    @property
    def gains(self) -> Gains:
        """What the global search needs."""
        gain, weights = np.ascontiguousarray(self.gain), np.ascontiguousarray(self.weights)
        return Gains(gain, weights, self.max_sinr)

    @functools.cached_property
    def gain_by_lane(self) -> Floats:
        """The gains as ``[cell, user, bs, subchannel]``."""
        return to_lanes(self.gain)

    @functools.cached_property
    def twins(self) -> Ints:
        """For each subchannel, the first with the same gains and limits, as under flat fading."""
        tables = [table.reshape(len(table), -1) for table in (self.gain, *self.domain)]
        checksums = tables[0].sum(axis=1)
        if len(set(checksums.tolist())) == len(checksums):
            return np.arange(len(checksums))
        checksums += (self.domain.least + self.domain.most).sum(axis=1)
        _, first, kind = np.unique(checksums, return_index=True, return_inverse=True)
        same = np.all([(table == table[first[kind]]).all(axis=1) for table in tables], axis=0)
        return np.where(same, first[kind], np.arange(len(kind)))

    def changed(self, **fields: Any) -> "Problem":
        """The same gains, with other weights, another domain or another cost of power."""
        problem = replace(self, **fields)
        vars(problem)["gain_by_lane"] = self.gain_by_lane
        return problem

    def serving(self, allowed: Flags) -> "Problem":
        """The same problem with only these ``[subchannel, cell, user]`` links."""
        gain = self.gain * allowed[..., None]
        usable = np.einsum("lkmk->lkm", gain).any(axis=2)
        return replace(self, gain=gain, domain=Domain(*(limit * usable for limit in self.domain)))

    def on(self, subchannels: Ints) -> "Problem":
        """These subchannels, with any repeats."""
        domain = Domain(*(limit[subchannels] for limit in self.domain))
        return replace(self, gain=self.gain[subchannels], domain=domain)

    def link_rates(self, power: Floats, against: Floats | None = None) -> Floats:
        """``[subchannel, cell, user]`` each unweighted rate if served, `against` others' powers."""
        against = power if against is None else against
        others = against[:, None, :, None] * (1 - np.eye(self.cells))[..., None]
        sinr = self.own * power[..., None] / (1 + (self.gain @ others)[..., 0])
        return np.log1p(np.minimum(sinr, self.max_sinr))

    def isolated_bounds(self, prices: Floats) -> Floats:
        """For each subchannel, the greatest rate less prices · p if there were no interference."""
        own, price = self.own, prices[:, None]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            power = np.fmin(np.fmax(self.weights / price - 1 / own, 0.0), 1.0)
            power = np.fmin(power, self.max_sinr / own)
        worth = self.weights * np.log1p(own * power) - DOWN * price * power
        return np.asarray(worth.max(axis=2).sum(axis=1))


class Scaling:
    """A network's `problem`, and the way back to the user's units.

    Attributes:
        unit: Weighted bit/s/Hz in one of the solver's nats.
        left_out: A bound, in those nats, on the rates of the links that `problem` leaves out.
    """

    def __init__(self, net: Network, cost: Floats | float = 0.0) -> None:
        self.net = net
        (gains, noise, pmax), most = copied_arrays(net), np.zeros(net.gain.shape[:2])
        heaviest, self.left_out = scale(gains.gain, noise, pmax, gains.weights, most)
        self.unit = heaviest / math.log(2)
        domain, cost = Domain(0 * most, most), np.zeros(net.cells) + cost / self.unit
        self.problem = Problem(gains.gain, gains.weights, domain, cost, gains.max_sinr)

    def allocation(self, power: Floats) -> Allocation:
        """The feasible allocation that sends `power`, given as shares of the budgets."""
        watts = within_budget(power * self.net.pmax, self.net.pmax)
        return unchecked_allocation(self.net, watts, best_users(self.net, watts))

    def upper(self, nats: float) -> float:
        """A bound of the solver's as a bound on the network's rate, margin included."""
        return proved((nats + self.left_out) * self.unit)


class Goal(NamedTuple):
    """The relative gap that a solve must reach, and the finer one that it works towards.

    A sum rate may have a `cost`, as in `Problem` but in bit/s/Hz, and powers to `start` from.
    Without `search`, a fair solve stops at its first good allocation.
    """

    tol: float
    aim: float
    cost: Floats | float = 0.0
    start: Floats | None = None
    search: bool = True

    @property
    def enough(self) -> float:
        """A gap that is not worth much work, where `aim` goes well beyond `tol`; else 0."""
        return self.tol if self.aim < self.tol / 1.5 else 0.0


class Outcome(NamedTuple):
    """What a strategy found, in the user's units. The fields are as in `Bounds`."""

    allocation: Allocation | None
    upper: float
    limit: str | None = None
    prices: Floats | None = None
    user_prices: Floats | None = None
    conflict: tuple[tuple[int, int], ...] = ()


def copied_arrays(net: Network) -> tuple[Gains, Floats, Floats]:
    """Its gains, noise and budgets, for `scale`. Any other layout or flag would compile again."""
    gains = Gains(net.gain.copy(), net.weights.copy(), float(net.max_sinr or math.inf))
    return gains, net.noise.copy(), net.pmax.copy()


def proved(bound: float) -> float:
    """A bound with its margin for rounding. One that came out as NaN bounds nothing."""
    return math.inf if math.isnan(bound) else float(bound * (1 + MARGIN))


def over_pmax(net: Network, values: Floats) -> Floats:
    """Powers as shares of the budgets; or the prices of whole budgets, as those of one unit."""
    return np.asarray(values / np.where(net.pmax > 0, net.pmax, 1.0))


def own_snr(net: Network) -> Floats:
    """``[subchannel, cell, user]`` each link's SNR at full power."""
    return np.asarray(np.einsum("lkmk->lkm", net.gain) * net.pmax[:, None] / net.noise)


def to_lanes(values: Floats) -> Floats:
    """Move the first axis last, and pad it with zeros to whole blocks of lanes."""
    out = np.zeros((*values.shape[1:], padded(len(values))))
    out[..., : len(values)] = values.transpose(*range(1, values.ndim), 0)
    return out
