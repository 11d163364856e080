"""The best powers for given users, under any objective and minimum rates: a local maximum.

This is a primal-dual interior-point method in y = ln p. Subchannels meet only in the users' rates
and the budgets. So its Newton matrix is one block for each subchannel, plus a term of low rank.
The iterates need not be feasible, and the best one that is feasible is the result.
"""

import math
from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.clock import Clock
from jsppa._solver.fair.newton import NewtonSystem
from jsppa._solver.fair.utility import MaxMin, SumRate, Utility
from jsppa._solver.kernels.margins import TINY
from jsppa._solver.problem import Problem

_ITERATIONS = 60
_LONGEST_STEP = 2.0

# The operations that one iteration may take, which is some tenths of a second.
_WORK = 1e10

# The start: the least slack, the duality gap, and the factor by which a step should shrink that.
_FIRST_SLACK, _FIRST_GAP, _FIRST_SHRINK = 0.05, 0.02, 0.3

# No step aims to shrink it by more than this, nor under this share of the tolerance.
_MOST_SHRINK, _LAST_GAP = 0.1, 0.02

# A link with under this share of its user's rate is fading. It must not hold the others' step back.
_FADING = 1e-3


class Schedule(NamedTuple):
    """Powers within the budgets, their users, and the multipliers at that point.

    Attributes:
        power: ``[subchannel, cell]``.
        user: ``[subchannel, cell]``.
        rate: The utility; -inf if a minimum rate is missed.
        prices: ``[cell]`` what power is worth, in units of utility.
        weights: ``[cell, user]`` what rate is worth.
        user_prices: ``[cell, user]`` the part of that which is owed to the minimum rates.
        slopes: ``[subchannel, cell]`` what each link's ln SINR is worth, net of the cap.
    """

    power: Floats
    user: Ints
    rate: float
    prices: Floats
    weights: Floats
    user_prices: Floats
    slopes: Floats


def served_rates(problem: Problem, power: Floats, user: Ints) -> Floats:
    """``[cell, user]`` rates, summed over subchannels."""
    served = user[..., None] == np.arange(problem.weights.shape[1])
    return np.asarray((problem.link_rates(power) * served).sum(axis=0))


def as_it_is(problem: Problem, utility: Utility, power: Floats, user: Ints) -> Schedule:
    """These users and powers, scaled into the budgets, with no multipliers."""
    power, nothing = power / np.maximum(power.sum(axis=0), 1.0), np.zeros(utility.weights.shape)
    rate = utility.of(served_rates(problem, power, user), power.sum(axis=0))
    return Schedule(power, user, rate, nothing[:, 0], nothing, nothing, np.zeros(power.shape))


def control_powers(
    problem: Problem, utility: Utility, power: Floats, user: Ints, tol: float, clock: Clock
) -> Schedule:
    """Climb from `power`, to within about the share `tol` of a local maximum. Off stays off."""
    start = as_it_is(problem, utility, power, user)
    rates = served_rates(problem, start.power, user)
    rows = float(utility.shared.sum() + np.count_nonzero(utility.min_rate) + problem.cells)
    work = power.size * (rows**2 + 10 * problem.cells**2) + 3 * rows**3 if len(power) > 1 else 0
    scale = utility.value(rates)
    if work > _WORK or clock.expired or not rates[utility.needy].all() or not scale > 0:
        return start
    best = None
    with np.errstate(all="ignore"):  # An iteration that diverges ends at its first NaN.
        method = _InteriorPoint(problem, utility, start.power, user, scale)
        for _ in range(_ITERATIONS):
            if clock.expired or not method.step(tol):
                break
            if method.value > (best.rate * (1 - 0.1 * tol) if best else -math.inf):
                best = method.schedule()
            if method.error < tol and best:
                break
    if best is None:
        return start
    # A link that wants to be off only fades.
    faint = problem.link_rates(best.power)[method.served] < tol * rates[method.served[1:]]
    rivals = as_it_is(problem, utility, best.power * ~faint, user), start
    better = max(best, *rivals, key=lambda schedule: schedule.rate)
    return best._replace(power=better.power, rate=better.rate)


class _InteriorPoint:
    """The state of the iteration. Each constraint is g >= 0, with a slack and a multiplier.

    In order, they are: ln(R / min_rate); ln(R / weight) - level, for max-min; -ln Σ p for each
    cell; and ln(max_sinr / SINR) for each link.
    """

    def __init__(
        self, problem: Problem, utility: Utility, power: Floats, user: Ints, scale: float
    ) -> None:
        self.utility, self.user, self.scale, self.cap = utility, user, scale, problem.max_sinr
        (subchannels, cells), users = power.shape, utility.weights.shape[1]
        self.served = np.arange(subchannels)[:, None], np.arange(cells), user
        gain = problem.gain[self.served]
        own, self.eye = np.einsum("lkk->lk", gain), np.eye(cells)
        self.on = power * own > 0
        self.noise = 1 / np.where(self.on, own, 1.0)
        self.cross = gain * (1 - self.eye) * (self.noise * self.on)[..., None]
        self.owner = np.arange(cells) * users + user
        self.weights, least = utility.weights.ravel(), utility.min_rate.ravel()
        floors, shared = np.flatnonzero(least), np.flatnonzero(utility.shared)
        levels = shared if isinstance(utility, MaxMin) else shared[:0]
        self.logs: Ints = shared[len(levels) :]
        self.floors, self.bounded = floors, np.concatenate([floors, levels])
        self.offsets = np.log(np.concatenate([least[floors] * (1 + 1e-12), self.weights[levels]]))
        self.sending = np.flatnonzero(self.on.any(axis=0))
        self.capped = self.on & (self.cap < math.inf)
        self.dense = len(self.bounded) + len(self.sending)
        self.is_level = np.zeros(self.dense + len(self.logs))
        self.is_level[len(floors) : len(self.bounded)] = 1.0
        self.power, self.level, self.error = power * self.on, math.log(scale), math.inf
        self._evaluate()
        if self.capped.any():
            self.power = self.power * np.minimum(1.0, self.cap / self.sinr)
            self._evaluate()
        self.slack = np.maximum(self.g, _FIRST_SLACK)
        self.z = np.full(len(self.g), _FIRST_GAP / (self.dense + self.capped.sum())) / self.slack
        if len(levels):
            self.z[len(floors) : len(self.bounded)] = 1 / len(levels)
        self.shrink = _FIRST_SHRINK

    def _evaluate(self) -> None:
        interference = self.cross * self.power[:, None]
        total = self.noise + interference.sum(axis=2)
        self.sinr, self.shares = self.power / total, interference / total[..., None]
        self.rates = self._by_user(np.log1p(self.sinr))
        self.spent = self.power.sum(axis=0)
        level = self.level * self.is_level[: len(self.bounded)]
        self.g = np.concatenate(
            [
                np.log(self.rates[self.bounded]) - self.offsets - level,
                -np.log(self.spent[self.sending]),
                np.log(self.cap / self.sinr[self.capped]),
            ]
        )

    def _by_user(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.owner.ravel(), values.ravel(), len(self.weights)), float)

    @property
    def value(self) -> float:
        """The utility, if the iterate is feasible."""
        rates = self._by_user(np.log1p(np.minimum(self.sinr, self.cap)))
        value = self.utility.of(rates.reshape(self.utility.weights.shape), self.spent)
        return value if self.spent.max() <= 1 + 1e-14 else -math.inf

    def _multipliers(self) -> tuple[Floats, Floats, Floats]:
        """What the users' rates, the cells' power, and the links' ln SINR are worth."""
        count = len(self.bounded)
        prices = np.zeros(len(self.spent)) + self.utility.cost / self.scale
        weights = np.bincount(self.bounded, self.z[:count], len(self.weights)).astype(float)
        weights[self.logs] += self.weights[self.logs]
        weights /= np.maximum(self.rates, TINY)
        if isinstance(self.utility, SumRate):
            weights += self.weights / self.scale
        prices[self.sending] += self.z[count : self.dense] / self.spent[self.sending]
        slopes = weights[self.owner] * self.sinr / (1 + self.sinr)
        slopes[self.capped] -= self.z[self.dense :]
        return weights, prices, slopes

    def schedule(self) -> Schedule:
        """The iterate, with its multipliers in units of utility."""
        (weights, prices, slopes), value = self._multipliers(), self.value
        unit = self.scale if isinstance(self.utility, SumRate) else value
        owed = np.zeros((len(self.spent), self.utility.weights.shape[1]))
        owed.flat[self.floors] = self.z[: len(self.floors)] / self.rates[self.floors]
        weights = weights.reshape(owed.shape)
        return Schedule(
            self.power, self.user, value, *(unit * z for z in (prices, weights, owed, slopes))
        )

    def step(self, tol: float) -> bool:
        """Take one Newton step towards the central path. Returns whether it could."""
        duality_gap = self.slack @ self.z
        barrier = max(self.shrink * duality_gap, _LAST_GAP * tol) / len(self.z)
        try:
            dy, dz, dlevel, gain = self._direction(barrier)
        except np.linalg.LinAlgError:
            return False
        dslack = (barrier - self.slack * dz) / self.z - self.slack
        longest = np.abs(dy * (self.sinr > _FADING * self.rates[self.owner])).max()
        primal = min(_reach(self.slack, dslack), _LONGEST_STEP / max(longest, TINY))
        dual = _reach(self.z, dz)
        self.power = self.power * np.exp((primal * dy).clip(-_LONGEST_STEP, _LONGEST_STEP))
        self.slack, self.z = self.slack + primal * dslack, self.z + dual * dz
        self.level += primal * dlevel
        self._evaluate()
        self.shrink = max(_MOST_SHRINK, (1 - min(primal, dual)) ** 2)
        self.error = self.slack @ self.z + gain + self.z @ np.abs(self.g - self.slack)
        return bool(self.error < 1e9)

    def _direction(self, barrier: float) -> tuple[Floats, Floats, float, float]:
        """The Newton step in ln p, the multipliers and the level, and the gain that it expects."""
        weights, prices, slopes = self._multipliers()
        target = barrier / self.z - self.g
        stiffness, push = np.zeros((2, *self.power.shape))
        stiffness[self.capped] = (self.z / self.slack)[self.dense :]
        push[self.capped] = target[self.dense :]
        jacobian = (self.eye - self.shares) * self.on[..., None]  # of ln SINR by ln p
        cost = prices * self.power
        gradient = ((slopes - stiffness * push)[:, None] @ jacobian)[:, 0] - cost
        bend = weights[self.owner] * self.sinr / (1 + self.sinr) ** 2
        caused = (slopes.clip(0)[:, None] @ self.shares)[:, 0] + cost
        blocks = (
            jacobian.mT @ ((stiffness - bend)[..., None] * jacobian)
            - self.shares.mT @ (slopes.clip(0)[..., None] * self.shares)
            + self.eye * (caused + ~self.on)[..., None]
        )
        system = NewtonSystem(
            blocks,
            caused + np.abs(slopes) + bend + ~self.on + 1e-200,
            gradient,
            self._rows(jacobian),
            np.concatenate([(self.slack / self.z)[: self.dense], 1 / self.weights[self.logs]]),
            np.concatenate([target[: self.dense], np.zeros(len(self.logs))]),
            self.is_level,
            1 - self.is_level[: self.dense] @ self.z[: self.dense],
        )
        dy, dz, dlevel, gain = system.solve()
        dy *= self.on
        dcap = (stiffness * (push + (jacobian @ dy[..., None])[..., 0]))[self.capped]
        return dy, np.concatenate([dz[: self.dense], dcap]), dlevel, gain

    def _rows(self, jacobian: Floats) -> Floats:
        """``[subchannel, row, cell]`` gradients: the constraints but the caps, and then ln R."""
        users = np.concatenate([self.bounded, self.logs])
        cell = users // self.utility.weights.shape[1]
        share = self.sinr / (1 + self.sinr) / np.maximum(self.rates[self.owner], TINY)
        rates = (share[:, cell] * (self.owner[:, cell] == users))[..., None] * jacobian[:, cell]
        budgets = -self.eye[self.sending] * (self.power / np.maximum(self.spent, TINY))[:, None]
        count = len(self.bounded)
        return np.concatenate([rates[:, :count], budgets, rates[:, count:]], axis=1)


def _reach(values: Floats, change: Floats) -> float:
    """The share of a step that keeps these values positive."""
    return 1 / max(1.0, float((-change / values).max()) / 0.99)
