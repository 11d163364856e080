"""The links of a network in the solver's units: noise and budgets of 1, and rates in nats."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jsppa._model.bounds import MARGIN
from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.lanes import padded
from jsppa._solver.kernels.margins import DOWN
from jsppa._solver.kernels.subproblem import Gains

Flags = NDArray[np.bool_]


class Domain(NamedTuple):
    """``[subchannel, cell]`` limits on the powers."""

    least: Floats
    most: Floats

    def on(self, subchannels: Ints) -> "Domain":
        """Those of these subchannels."""
        return Domain(self.least[subchannels], self.most[subchannels])


class Prices(NamedTuple):
    """What the resources and the rates are worth.

    Attributes:
        power: ``[cell]`` the price λ of a whole budget.
        weights: ``[cell, user]`` the weight w of a user's rate.
    """

    power: Floats
    weights: Floats

    def times(self, factor: float) -> "Prices":
        """The same prices, in another unit."""
        return Prices(factor * self.power, factor * self.weights)

    def towards(self, other: "Prices", share: float) -> "Prices":
        """These, moved that share of the way to the others."""
        power = self.power + share * (other.power - self.power)
        return Prices(power, self.weights + share * (other.weights - self.weights))


@dataclass(frozen=True, eq=False)
class Problem:
    """The allocations whose powers are in the domain, and sum to 1 or less in each cell.

    Attributes:
        gain: ``[subchannel, cell, user, bs]``; all zero for a link that is left out.
        weights: ``[cell, user]`` those that a search maximises the sum rate for, up to 1.
        domain: At most from 0 to 1; only 0 where a cell has nobody to serve.
        max_sinr: The greatest SINR that counts towards a rate.
        min_sinr: ``[cell]`` the least SINR of each cell's user, for one subchannel only.
        levels: With discrete power, ``[cell, level]`` the powers allowed, in order from 0. The
            limits of the domain are among them.
    """

    gain: Floats
    weights: Floats
    domain: Domain
    max_sinr: float = math.inf
    min_sinr: Floats | None = None
    levels: Floats | None = None

    @property
    def subchannels(self) -> int:
        """The paper's L."""
        return self.gain.shape[0]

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

    @functools.cached_property
    def options(self) -> Flags:
        """``[subchannel, cell, level]`` the distinct positive levels that are within the domain."""
        assert self.levels is not None
        least, most = (limit[..., None] for limit in self.domain)
        distinct = np.diff(self.levels, prepend=0.0) > 0
        return np.asarray(distinct & (least <= self.levels) & (self.levels <= most))

    @property
    def lowest_level(self) -> Floats:
        """``[subchannel, cell]`` the least of the `options`, or 0 if there is none."""
        lowest = np.where(self.options, self.levels, np.inf).min(axis=2)  # type: ignore[arg-type]
        return np.asarray(np.minimum(lowest, self.domain.most))

    @property
    def budgets_may_bind(self) -> bool:
        """Whether any powers within the domain are over a budget."""
        return bool((self.domain.most.sum(axis=0) > 1).any())

    def round_down(self, power: Floats) -> Floats:
        """The levels at or under these powers; without levels, the powers themselves."""
        if self.levels is None:
            return power
        return np.asarray((self.levels * (self.levels * DOWN <= power[..., None])).max(axis=2))

    def changed(self, **fields: Any) -> "Problem":
        """The same gains, with other weights or limits."""
        problem = replace(self, **fields)
        vars(problem)["gain_by_lane"] = self.gain_by_lane
        return problem

    def at(self, prices: Prices) -> tuple["Problem", Floats, float]:
        """The problem at these weights and its prices of power, both over a unit; and that unit."""
        if prices.weights is self.weights:
            return self, prices.power, 1.0
        unit = float(prices.weights.max()) or 1.0
        return self.changed(weights=prices.weights / unit), prices.power / unit, unit

    def serving(self, allowed: Flags) -> "Problem":
        """The same problem with only these ``[subchannel, cell, user]`` links."""
        gain = self.gain * allowed[..., None]
        usable = np.einsum("lkmk->lkm", gain).any(axis=2)
        return replace(self, gain=gain, domain=Domain(*(limit * usable for limit in self.domain)))

    def on(self, subchannels: Ints) -> "Problem":
        """These subchannels, with any repeats."""
        if len(subchannels) == len(self.gain) and (subchannels == np.arange(len(self.gain))).all():
            return self
        return replace(self, gain=self.gain[subchannels], domain=self.domain.on(subchannels))

    def among(self, cells: Ints) -> "Problem":
        """These cells, with the others silent."""
        return Problem(
            self.gain[:, cells][..., cells],
            self.weights[cells],
            Domain(*(limit[:, cells] for limit in self.domain)),
            self.max_sinr,
            None if self.min_sinr is None else self.min_sinr[cells],
            None if self.levels is None else self.levels[cells],
        )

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
            power = np.fmin(
                np.fmax(self.weights / price - 1 / own, 0.0), self.domain.most[..., None]
            )
            power = np.fmin(power, self.max_sinr / own)
        worth = self.weights * np.log1p(own * power) - DOWN * price * power
        return np.asarray(worth.max(axis=2).sum(axis=1))


class Multipliers(NamedTuple):
    """Those of a local maximum, in units of utility.

    Attributes:
        prices: What power and rate are worth there.
        user_prices: ``[cell, user]`` the part of the weights that is owed to the minimum rates.
        slopes: ``[subchannel, cell]`` what each link's ln SINR is worth, net of the cap.
    """

    prices: Prices
    user_prices: Floats
    slopes: Floats


class Solution(NamedTuple):
    """An allocation in the solver's units.

    Attributes:
        power: ``[subchannel, cell]``.
        user: ``[subchannel, cell]``.
        value: Its utility; -inf if it misses a minimum rate.
        multipliers: If it came from power control.
    """

    power: Floats
    user: Ints
    value: float
    multipliers: Multipliers | None = None


def proved(bound: float) -> float:
    """A bound with its margin for rounding. One that came out as NaN bounds nothing."""
    return math.inf if math.isnan(bound) else float(bound * (1 + MARGIN))


def to_lanes(values: Floats) -> Floats:
    """Move the first axis last, and pad it with zeros to whole blocks of lanes."""
    out = np.zeros((*values.shape[1:], padded(len(values))))
    out[..., : len(values)] = values.transpose(*range(1, values.ndim), 0)
    return out
