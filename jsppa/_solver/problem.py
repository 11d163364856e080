"""The links of a network in the solver's units: noise and budgets of 1, and rates in nats."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jsppa._model.bounds import MARGIN
from jsppa._model.checks import Floats, Ints
from jsppa._solver.cuts import SHORTFALL, Cuts
from jsppa._solver.kernels.lanes import padded
from jsppa._solver.kernels.margins import DOWN
from jsppa._solver.kernels.subproblem import Gains

Flags = NDArray[np.bool_]

_NO_BONUS = np.zeros((3, 1, 1))


class Domain(NamedTuple):
    """Lower and upper limits: on the ``[subchannel, cell]`` powers, unless it says otherwise."""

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
        bonus: ``[cut, cell, user]`` on a branch with `Cuts`, their prices.
    """

    power: Floats
    weights: Floats
    bonus: Floats = _NO_BONUS

    def times(self, factor: float) -> "Prices":
        """The same prices, in another unit."""
        return Prices._make(factor * price for price in self)

    def towards(self, other: "Prices", share: float) -> "Prices":
        """These, moved that share of the way to the others."""
        pairs = zip(self, other, strict=True)
        return Prices._make(own + share * (new - own) for own, new in pairs)


@dataclass(frozen=True, eq=False)
class Problem:
    """The allocations whose powers are in the domain, and sum to 1 or less in each cell.

    Each link *names* one of the users that it reaches, even if it is silent, and serves that one.

    Attributes:
        gain: ``[subchannel, cell, user, bs]``; all zero for a link that is left out.
        weights: ``[cell, user]`` those that a search maximises the sum rate for, up to 1.
        domain: At most from 0 to 1; only 0 where a cell has nobody to serve.
        max_sinr: The greatest SINR that counts towards a rate.
        sinrs: Any ``[subchannel, cell]`` limits on the SINRs that count, up to `max_sinr`. A link
            with a positive least SINR reaches only one user.
        levels: With discrete power, ``[cell, level]`` the powers allowed, in order from 0. The
            limits of the domain are among them.
        cuts: On a branch of a small problem, further limits.
    """

    gain: Floats
    weights: Floats
    domain: Domain
    max_sinr: float = math.inf
    sinrs: Domain | None = None
    levels: Floats | None = None
    cuts: Cuts | None = None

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

    @functools.cached_property
    def nameable(self) -> Flags:
        """``[subchannel, cell, user]`` whom each link may name: user 0, if it reaches nobody."""
        reached = self.own > 0
        reached[..., 0] |= ~reached.any(axis=2)
        return reached

    @property
    def sinr_limits(self) -> Domain:
        """`sinrs`, or else the widest."""
        shape = self.domain.most.shape
        return self.sinrs or Domain(np.zeros(shape), np.full(shape, self.max_sinr))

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
        limits = (*self.domain, *(self.sinrs or ()))
        tables = [table.reshape(len(table), -1) for table in (self.gain, *limits)]
        checksums = tables[0].sum(axis=1)
        if len(set(checksums.tolist())) == len(checksums):
            return np.arange(len(checksums))
        checksums += sum(np.arctan(limit).sum(axis=1) for limit in limits)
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
        return np.asarray((self.levels * (self.levels * DOWN <= power[..., None])).max(axis=-1))

    def round_up(self, power: Floats) -> Floats:
        """The levels at or over these powers, or 2 if there is none; or the powers themselves."""
        if self.levels is None:
            return power
        return np.asarray(np.where(self.levels >= power[..., None], self.levels, 2.0).min(axis=2))

    def meets_least_sinrs(self, rates: Floats) -> Flags:
        """``[subchannel]`` whether these rates of its links do, to within rounding."""
        least = np.log1p(self.sinr_limits.least) * (1 - SHORTFALL)
        return np.asarray((rates >= least).all(axis=-1))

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
        domain, sinrs = self.domain.on(subchannels), self.sinrs and self.sinrs.on(subchannels)
        return replace(self, gain=self.gain[subchannels], domain=domain, sinrs=sinrs)

    def among(self, cells: Ints) -> "Problem":
        """These cells, with the others silent."""
        return Problem(
            self.gain[:, cells][..., cells],
            self.weights[cells],
            Domain(*(limit[:, cells] for limit in self.domain)),
            self.max_sinr,
            self.sinrs and Domain(*(limit[:, cells] for limit in self.sinrs)),
            None if self.levels is None else self.levels[cells],
        )

    def link_rates(self, power: Floats, against: Floats | None = None) -> Floats:
        """``[subchannel, cell, user]`` each unweighted rate if served, `against` others' powers."""
        sinr = self.own * power[..., None] / self.heard(power if against is None else against)
        cap = self.max_sinr if self.sinrs is None else self.sinrs.most[..., None]
        return np.log1p(np.minimum(sinr, cap))

    def heard(self, power: Floats) -> Floats:
        """``[subchannel, cell, user]`` the noise and interference at these powers."""
        others = power[..., None, :, None] * (1 - np.eye(self.cells))[..., None]
        return np.asarray(1 + (self.gain @ others)[..., 0])

    def link_worth(self, prices: Prices, rates: Floats) -> Floats:
        """What each link is worth with each user at these rates; -inf if it cannot name it."""
        worth = prices.weights * rates
        if self.cuts is not None:
            worth += self.cuts.earned(prices.bonus, rates)
        return np.where(self.nameable, worth, -np.inf)

    def income(self, prices: Prices) -> float:
        """The dual bound, but for the subchannels' terms."""
        owed = self.cuts.least_earned(prices.bonus, self.subchannels) if self.cuts else 0.0
        return float(prices.power.sum()) - owed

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
