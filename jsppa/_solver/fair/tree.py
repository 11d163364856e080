"""Branch and price for a fair problem: over prices and weights, and then over users and powers."""

import math

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.fair.branching import split
from jsppa._solver.fair.counting import match_users
from jsppa._solver.fair.incumbent import Incumbent
from jsppa._solver.fair.master import FairMaster
from jsppa._solver.fair.power_control import Schedule
from jsppa._solver.fair.pricing import by_user, estimate_prices, maximisers, priced, with_users
from jsppa._solver.fair.propagation import propagate
from jsppa._solver.fair.rounding import Rounding
from jsppa._solver.fair.settings import Settings, is_small
from jsppa._solver.fair.utility import Optimum, Utility
from jsppa._solver.prices.dual import PLAIN_CELLS, dual_steps
from jsppa._solver.prices.master import Columns, Mixture
from jsppa._solver.prices.tree import ROUNDS, Branch, BranchAndPrice, Stopped
from jsppa._solver.problem import Problem
from jsppa._solver.subchannel.local import equal_power

# Past this many subchannels and users together, the linear program takes longer than a search.
_LARGE_PROGRAM = 400

# Early searches stop at this share over the dual, for about a tenth of a full search's nodes.
_COARSE = 0.1

# The full search comes after about this many attempts at rounding, times the number of users.
_PROMPT_USERS = 120

# Branching ends once a spell of branches leaves more than this share of the gap. A spell is about
# a second's work: this many links in all, within these numbers of branches.
_STALLED = 0.8
_SPELL_LINKS, _SPELL_BRANCHES = 3000, (2, 300)

# With no `tol` asked for, spells are this many times shorter, and it ends unless two more would do.
_HASTE = 8

# Branches seldom hold a better allocation, so unless the problem is small, one in so many is tried.
_ROUND_EVERY = 4


class FairTree(BranchAndPrice):
    """One solve of a fair problem in which every needy user can be served.

    With a `threshold`, it only decides whether the utility can reach that.

    Attributes:
        incumbent: Finds and keeps the best allocation.
        prices: The prices of the least bound on the whole problem.
        user_prices: The part of their weights that is owed to the minimum rates.
        branches: How many it has worked on, past the root.
    """

    def __init__(
        self, problem: Problem, utility: Utility, settings: Settings, threshold: float | None = None
    ) -> None:
        self.problem, self.utility, self._threshold = problem, utility, threshold
        self.tol, clock, self._report, self._content = settings
        self.branches = 0
        prices, columns = estimate_prices(problem, utility, clock)
        self._starts = columns.pick(np.arange(len(problem.gain)))
        self._rates = self._expected_rates(prices)
        self._scale = utility.value(self._rates)
        self._master = FairMaster(problem, utility, self._rates, prices)
        self._master.include(columns)
        self.incumbent = Incumbent(problem, utility, settings, threshold, self._starts)
        root = Branch(problem, prices, utility.ceiling(problem))
        super().__init__(root, 2 * problem.gain.nbytes + 8 * self.best.power.nbytes, clock)
        self.prices, self.user_prices = prices, np.zeros(utility.weights.shape)
        weighted, power_prices, _ = priced(problem, prices)
        isolated = power_prices.sum() + weighted.isolated_bounds(power_prices).sum()
        self._bound(root, weighted.weights, power_prices, isolated)
        self._mixture: Mixture | None = None
        self._gap = math.inf

    @property
    def best(self) -> Schedule:
        """The best allocation found, whose `rate` is -inf until one meets the minimum rates."""
        return self.incumbent.best

    def round_root(self, *, search: bool = True) -> Schedule:
        """Find good prices and a good allocation, and return the best.

        On a large network the linear program is slow. So the first prices are rounded as they
        are, and with `search` they give a first bound, which may be all that is needed.
        """
        root, master, rounding = self._current, self._master, self.incumbent.rounding
        self._search_coarsely(search and not is_small(self.problem.gain))
        if not self.clock.expired:
            rounding.explore(master, root.prices, master.leaders(root.prices), keep=3)
        if len(self.problem.gain) + self._rates.size > _LARGE_PROGRAM:
            self._first_pass(search)
        if self.incumbent.closes(root.upper if search else master.dual(root.prices)):
            return self.best
        share = 0.15 if self.problem.cells <= PLAIN_CELLS else 0.03
        self._mixture = mixture = self._settle(root, master, rounding, self._starts, share)
        self._search_coarsely(search and not is_small(self.problem.gain))
        self._report(self.best.rate, self.upper)
        for attempts in self.incumbent.round(master, mixture) if mixture else ():
            self._report(self.best.rate, self.upper)
            # Where rounding drags on, the bound does not wait for it.
            if (
                search
                and self.problem.cells <= PLAIN_CELLS
                and attempts == 1 + _PROMPT_USERS // self._rates.size
            ):
                self._search(root, master)
            if search and self.incumbent.closes(root.upper):
                return self.best
        self.incumbent.exchange(master.dual(root.prices))
        self._report(self.best.rate, self.upper)
        if (
            mixture
            and self.incumbent.closes(mixture.rate)
            and not self.incumbent.closes(master.dual(root.prices), 0.85)
        ):
            self._mixture = self._settle(root, master, rounding, master.leaders(root.prices), 0.01)
        return self.best

    def _search_coarsely(self, wanted: bool) -> None:
        """Get a useful bound before the slow work of rounding, if there is none yet."""
        root, master = self._current, self._master
        share = _COARSE if self.problem.cells <= PLAIN_CELLS else 4 * _COARSE
        if wanted and root.upper > master.dual(root.prices) * (1 + 2 * share):
            self._search(root, master, share)

    def _first_pass(self, search: bool) -> None:
        root, master = self._current, self._master
        first = Mixture(self._starts, np.ones(len(self._starts.power)), -math.inf, root.prices)
        for _ in range(3):
            if not self.incumbent.closes(master.dual(root.prices), 0.1):
                self.incumbent.offer(self.incumbent.rounding.attempt(master, first)[0])
                self._report(self.best.rate, self.upper)
        if not self.incumbent.closes(master.dual(root.prices), max(2, 0.02 / self.tol)):
            self.incumbent.reschedule(self._starts.power)
        if search and not self.clock.expired:
            self._search(root, master)

    def _tighten(self, branch: Branch) -> list[Branch]:
        if branch.upper <= self.incumbent.target():
            return []
        if branch.columns is None:
            master, rounding, mixture = self._master, self.incumbent.rounding, self._mixture
        else:
            self._count_branch()
            if not self._narrow(branch):
                return []
            master = FairMaster(branch.problem, self.utility, self._rates, branch.prices)
            master.add(
                branch.columns.join(
                    Columns(np.arange(len(self.best.power)), self.best.power, user=self.best.user)
                )
            )
            rounding = self.incumbent.rounding.fresh()
            mixture = self._settle(branch, master, rounding, branch.columns)
        for turn in range(ROUNDS):
            if self.clock.expired:
                raise Stopped("time_limit")
            if mixture is None:
                break
            due = is_small(self.problem.gain) or self.branches % _ROUND_EVERY == 0
            if (turn or (due and branch.columns is not None)) and not self.incumbent.closes(
                mixture.rate, 0.5
            ):
                self.incumbent.offer(rounding.attempt(master, mixture)[0])
                self.incumbent.exchange(branch.upper)
            before = master.dual(branch.prices)
            self._search(branch, master)
            if branch.upper <= self.incumbent.target():
                return []
            if self.clock.limit:
                raise Stopped(self.clock.limit)
            settled = master.dual(branch.prices) <= before + self._precision(before)
            if mixture.rate > self.incumbent.target(0.98) and (
                settled or branch.columns is not None
            ):
                break
            mixture = self._settle(branch, master, rounding, master.leaders(branch.prices), 0.01)
        if mixture is None and not self.clock.expired:
            self._search(branch, master)
        if mixture is None or self.best.rate < 0:
            return []
        # Users with rate to spare have no weight, but they must be given whole subchannels too.
        prices = branch.prices.copy()
        prices[:, 1:] += 0.01 * self._scale / self._rates / self._rates.size
        halves = split(branch.problem, mixture._replace(prices=prices))
        return [Branch(half, branch.prices, branch.upper, mixture.columns) for half in halves]

    def _narrow(self, branch: Branch) -> bool:
        """Cut off what cannot beat the best allocation, and say whether anything is left."""
        cutoff = max(self.best.rate, (self._threshold or 0.0) * (1 - 1e-15))
        self._closed = max(self._closed, cutoff)
        narrowed = propagate(branch.problem, self.utility, cutoff)
        if narrowed is not None and match_users(narrowed, self.utility.needy) is not None:
            branch.problem = narrowed
            return True
        # A needy user goes without, unless a link that the problem leaves out serves it.
        if narrowed is None or not self.utility.left_out:
            branch.upper = cutoff
        return False

    def _precision(self, estimate: float) -> float:
        """How well a bound near `estimate` is worth knowing."""
        gap = estimate - self.best.rate if estimate > self.best.rate > 0 else 0.0
        return 0.05 * max(
            self.tol * (estimate if estimate > 0 else self._scale), min(gap, 1e-2 * self._scale)
        )

    def _settle(
        self,
        branch: Branch,
        master: FairMaster,
        rounding: Rounding,
        starts: Columns,
        share: float = 0.05,
    ) -> Mixture | None:
        """Move the branch's prices to the best that local search can tell, to a share of `tol`."""
        for _ in range(ROUNDS):
            estimate = master.dual(branch.prices)
            tol = share * self.tol * (min(estimate, self._scale) if estimate > 0 else self._scale)
            goal = self.incumbent.target(0.5)
            coarse = (
                0.3
                if branch.columns is not None and not self.incumbent.closes(estimate, 2)
                else 0.0
            )
            mixture = master.solve(branch.prices, starts, goal, tol, self.clock, coarse)
            if mixture is None or self.clock.expired:
                break
            branch.prices, before = mixture.prices, master.dual(mixture.prices)
            if branch.columns is not None and is_small(self.problem.gain):
                break  # Here the global search is the cheaper way to find columns.
            rounding.explore(master, branch.prices, master.leaders(branch.prices))
            after, starts = master.dual(branch.prices), master.leaders(branch.prices)
            if after <= before + 2 * tol or self.incumbent.closes(after, 0.5):
                break
        return mixture

    def _search(self, branch: Branch, master: FairMaster, coarse: float = 0.0) -> None:
        """Bound the branch at its prices, and give the program the maximisers.

        The bound may be loose by the share `coarse`.
        """
        problem, prices, unit = priced(branch.problem, branch.prices)
        seen, total = master.leaders(branch.prices).power, master.total(branch.prices) / unit
        slack, found = max(self._slack(problem.weights, total), coarse * total), total
        goal = self.utility.under(problem.weights, total + slack).utility
        if branch.columns is None and branch.upper <= goal:
            return  # An earlier search has done as well.
        for step in dual_steps(problem, prices, seen, slack, self.clock):
            self._bound(branch, problem.weights, prices, step.bound)
            self._report(self.best.rate, self.upper)
            if branch.upper <= self.incumbent.target():
                return
            if self.clock.expired:
                break
            if step.points is not seen:
                seen = step.points
                points = with_users(problem, Columns.of(seen))
                climbed = maximisers(branch.problem, points, branch.prices, 1e-4 * slack * unit)
                master.offer(points.join(climbed), branch.prices)
                found = master.total(branch.prices) / unit
            # Far better maximisers call for other prices, not for more of this search.
            if step.bound <= found + slack or (
                found > total + slack and problem.cells > PLAIN_CELLS
            ):
                break

    def _slack(self, weights: Floats, total: float) -> float:
        """By how much the search may exceed `total`: what closes the branch, if anything does."""
        owed = max(total, float((weights * self.utility.min_rate).sum()))
        optimum = self.utility.under(weights, owed)
        slope = max(optimum.slope, 1e-300)
        room = owed - total + (self.incumbent.target() - optimum.utility) / slope
        room = max(room, owed - total)
        usual = 2 * self._precision(optimum.utility) / slope
        gap = min(optimum.utility - self.best.rate, 0.1 * optimum.utility) / slope
        if owed > total:
            slack = 0.9 * room
        elif self.problem.cells <= PLAIN_CELLS:
            # Here less slack costs little, and leaves room for better maximisers.
            slack = min(0.9 * room, max(usual, 0.5 * room)) if room > 0.05 * usual else usual
        else:
            slack = 0.9 * room if room > 0.2 * gap else max(0.5 * gap, usual)
        return float(np.clip(slack, 1e-10 * total, total))

    def _bound(self, branch: Branch, weights: Floats, prices: Floats, total: float) -> None:
        """Take note that weights · rates <= total on the branch."""
        optimum = self.utility.under(weights, total)
        if optimum.utility < branch.upper:
            branch.upper = optimum.utility
            if branch.columns is None:
                self._take_prices(weights, prices, optimum)

    def _take_prices(self, weights: Floats, prices: Floats, optimum: Optimum) -> None:
        self.prices = np.column_stack([prices, weights]) * optimum.slope
        owed = self.prices[:, 1:] - self.utility.marginal(self.prices[:, 1:], optimum.rates)
        self.user_prices = np.maximum(owed, 0.0) * (self.utility.min_rate > 0)

    def _count_branch(self) -> None:
        """Stop if branching is not needed, or narrows the gap too slowly."""
        hasty = self._content > 0 and not is_small(self.problem.gain)
        gap = self.upper - max(self.best.rate, self._threshold or 0.0)
        enough = self._content * self.best.rate
        if hasty and gap <= enough:
            raise Stopped("rounding_limit")
        spell = _SPELL_LINKS // self.best.power.size // (_HASTE if hasty else 1)
        if not self.branches % int(np.clip(spell, *_SPELL_BRANCHES)):
            left = gap / self._gap
            if gap * left**2 > enough if hasty else left > _STALLED:
                raise Stopped("rounding_limit")
            self._gap = gap
        self.branches += 1

    def _expected_rates(self, prices: Floats) -> Floats:
        """Positive rates, about those of the optimum."""
        utility, weights = self.utility, priced(self.problem, prices)[0].weights
        met = by_user(self._starts, 1.0, weights.shape[1])
        optimum = utility.under(weights, (weights * met).sum())
        typical = self.problem.link_rates(equal_power(self.problem)).mean(axis=0)
        rough = np.maximum(np.maximum(met, typical), utility.min_rate)
        rates = np.where(utility.shared & (optimum.utility > 0), optimum.rates, rough)
        return np.where(rates > 0, rates, 1.0)
