"""Branch and price for a fair problem: over prices and weights, and then over users and powers."""

import math

import numpy as np

from jsppa._model.bounds import MARGIN
from jsppa._model.checks import Floats
from jsppa._solver.clock import Clock
from jsppa._solver.fair.branching import split
from jsppa._solver.fair.counting import match_users
from jsppa._solver.fair.incumbent import Incumbent
from jsppa._solver.fair.master import FairMaster
from jsppa._solver.fair.power_control import Schedule
from jsppa._solver.fair.pricing import by_user, estimate_prices, maximisers, priced, with_users
from jsppa._solver.fair.utility import Utility
from jsppa._solver.kernels.margins import SEARCH_SHARE, TINY
from jsppa._solver.prices.dual import PLAIN_CELLS, dual_steps
from jsppa._solver.prices.master import Columns, Mixture
from jsppa._solver.prices.tree import ROUNDS, Branch, BranchAndPrice, Stopped
from jsppa._solver.problem import CLIMB_SHARE, Goal, Problem
from jsppa._solver.subchannel.local import equal_power

# Up to this many links (subchannels times cells), branching can be expected to close the gap.
SMALL_LINKS = 12

# Past this many subchannels and users together, the linear program takes longer than a search.
_LARGE_PROGRAM = 400

# The first search stops at this share over the dual, for about a tenth of a full search's nodes:
# on whole subchannels, and by clusters.
_COARSE = 0.1, 0.4

# Shares of the tolerance to which prices are settled: at first, on whole subchannels and by
# clusters, whose search is too costly to repeat; on a branch; and after a search that missed.
_FIRST_PRICES, _BRANCH_PRICES, _LAST_PRICES = (0.15, 0.03), 0.05, 0.01

# A dual within the first share of the tolerance leaves a search plenty of room. One past the second
# leaves it little, and a mixture past the third none.
_PLENTY, _LITTLE, _NONE = 0.5, 0.85, 0.98

# A bound is worth knowing to this share of the tolerance; or of the gap, up to this much of that.
_PRECISION, _WIDEST_GAP = 0.05, 0.01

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
        self,
        problem: Problem,
        utility: Utility,
        goal: Goal,
        clock: Clock,
        threshold: float | None = None,
    ) -> None:
        self.problem, self.utility, self._threshold = problem, utility, threshold
        self.tol, self._enough, self.branches = goal.aim, goal.enough, 0
        self._searching = goal.search
        self._small = problem.domain.most.size <= SMALL_LINKS
        self._clustered = problem.cells > PLAIN_CELLS
        prices, columns = estimate_prices(problem, utility, clock)
        self._starts = columns.pick(np.arange(len(problem.gain)))
        self._rates = self._expected_rates(prices)
        self._scale = utility.value(self._rates)
        self._master = FairMaster(problem, utility, self._rates, prices)
        self._master.include(columns)
        self.incumbent = Incumbent(problem, utility, self.tol, clock, threshold, self._starts)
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

    def round_root(self) -> Schedule:
        """Find good prices and a good allocation, and return the best.

        On a large network the linear program is slow. So the first prices are rounded as they
        are, and give a first bound, which may be all that is needed.
        """
        root, master, incumbent = self._current, self._master, self.incumbent
        coarse, search = _COARSE[self._clustered], self._searching
        if self._clustered:
            # The bound may stay loose, and then the allocation is what the solve is for.
            incumbent.reschedule(self._starts.power)
            self._record()
            if not search and self.best.rate > 0:
                return self.best
        if search and not self._small and root.upper > master.dual(root.prices) * (1 + 2 * coarse):
            self._search(root, master, coarse)
        if len(self.problem.gain) + self._rates.size > _LARGE_PROGRAM:
            shares, dual = np.ones(len(self.problem.gain)), master.dual(root.prices)
            for _ in incumbent.round(master, Mixture(self._starts, shares, dual, root.prices)):
                self._record()
            if search and not self.clock.expired:
                self._search(root, master)
        if incumbent.closes(root.upper if search else master.dual(root.prices)):
            return self.best
        share = _FIRST_PRICES[self._clustered]
        self._mixture = self._settle(root, master, share, self._starts)
        for _ in incumbent.round(master, self._mixture) if self._mixture else ():
            self._record()
            if search and incumbent.closes(root.upper):
                return self.best
        incumbent.exchange(dual := master.dual(root.prices))
        self._record()
        mixed = self._mixture.rate if self._mixture else math.inf
        if incumbent.closes(mixed) and not incumbent.closes(dual, _LITTLE):
            self._mixture = self._settle(root, master, _LAST_PRICES)
        return self.best

    def _record(self) -> None:
        self.clock.record(self.best.rate, self.upper)

    def _tighten(self, branch: Branch) -> list[Branch]:
        incumbent, at_root = self.incumbent, branch.columns is None
        if branch.upper <= incumbent.target() or not self._searching:
            return []
        master, mixture = self._master, self._mixture
        if branch.columns is not None:
            self._count_branch()
            if match_users(branch.problem.own > 0, self.utility.needy)[1] is not None:
                # A needy user goes without, unless a link that the problem leaves out serves it.
                branch.upper = branch.upper if self.utility.left_out else min(branch.upper, 0.0)
                return []
            master = FairMaster(branch.problem, self.utility, self._rates, branch.prices)
            best = Columns.of(self.best.power)._replace(user=self.best.user)
            master.add(branch.columns.join(best))
            mixture = self._settle(branch, master, _BRANCH_PRICES, branch.columns)
        due = not at_root and (self._small or self.branches % _ROUND_EVERY == 0)
        for turn in range(ROUNDS):
            if self.clock.expired:
                raise Stopped("time_limit")
            if mixture is None:
                break
            if (turn or due) and not incumbent.closes(mixture.rate, _PLENTY):
                incumbent.offer(incumbent.rounding.attempt(master, mixture)[0])
                incumbent.exchange(branch.upper)
            before = master.dual(branch.prices)
            self._search(branch, master)
            if branch.upper <= incumbent.target():
                return []
            if self.clock.limit:
                raise Stopped(self.clock.limit)
            settled = master.dual(branch.prices) <= before + self._precision(before)
            if mixture.rate > incumbent.target(_NONE) and (settled or not at_root):
                break
            mixture = self._settle(branch, master, _LAST_PRICES)
        if mixture is None and not self.clock.expired:
            self._search(branch, master)
        if mixture is None or self.best.rate < 0:
            return []
        halves = split(branch.problem, mixture)
        return [Branch(half, branch.prices, branch.upper, mixture.columns) for half in halves]

    def _precision(self, estimate: float) -> float:
        """How well a bound near `estimate` is worth knowing."""
        gap = estimate - self.best.rate if estimate > self.best.rate > 0 else 0.0
        tol = self.tol * (estimate if estimate > 0 else self._scale)
        return _PRECISION * max(tol, min(gap, _WIDEST_GAP * self._scale))

    def _settle(
        self, branch: Branch, master: FairMaster, share: float, starts: Columns | None = None
    ) -> Mixture | None:
        """Move the branch's prices to the best that local search can tell, to a share of `tol`."""
        for _ in range(ROUNDS):
            estimate, starts = master.dual(branch.prices), starts or master.leaders(branch.prices)
            tol = share * self.tol * (min(estimate, self._scale) if estimate > 0 else self._scale)
            goal = self.incumbent.target(_PLENTY)
            mixture = master.solve(branch.prices, starts, goal, tol, self.clock)
            if mixture is None or self.clock.expired:
                break
            branch.prices, before = mixture.prices, master.dual(mixture.prices)
            if branch.columns is not None and self._small:
                break  # Here the global search is the cheaper way to find columns.
            self.incumbent.rounding.explore(master, branch.prices, master.leaders(branch.prices))
            after, starts = master.dual(branch.prices), None
            if after <= before + 2 * tol or self.incumbent.closes(after, _PLENTY):
                break
        return mixture

    def _search(self, branch: Branch, master: FairMaster, coarse: float = 0.0) -> None:
        """Bound the branch at its prices, and give the program the maximisers.

        The bound may be loose by the share `coarse`.
        """
        problem, prices, unit = priced(branch.problem, branch.prices)
        seen, total = master.leaders(branch.prices).power, master.total(branch.prices) / unit
        slack, found = max(self._slack(problem.weights, prices, total), coarse * total), total
        for bound, points, _ in dual_steps(problem, prices, seen, slack, self.clock):
            self._bound(branch, problem.weights, prices, bound)
            self._record()
            if branch.upper <= self.incumbent.target() or self.clock.expired:
                return
            if points is not seen:
                seen, columns = points, with_users(problem, Columns.of(points))
                tol = CLIMB_SHARE * slack * unit / len(points)
                climbed = maximisers(branch.problem, columns, branch.prices, tol)
                master.offer(columns.join(climbed), branch.prices)
                found = master.total(branch.prices) / unit
            # Far better maximisers call for other prices, not for more of this search.
            if bound <= found + slack or (found > total + slack and self._clustered):
                return

    def _slack(self, weights: Floats, prices: Floats, total: float) -> float:
        """By how much the search may exceed `total`: what closes the branch, if anything does."""
        owed = max(total, float((weights * self.utility.min_rate).sum()))
        optimum = self.utility.under(weights, prices, owed)
        slope = max(optimum.slope, TINY)
        room = owed - total + max((self.incumbent.target() - optimum.utility) / slope, 0.0)
        usual = 2 * self._precision(optimum.utility) / slope
        gap = min(optimum.utility - self.best.rate, _COARSE[0] * optimum.utility) / slope
        slack = SEARCH_SHARE * room
        if owed <= total and self._clustered:
            # Where the room is a small part of the gap, half of the gap is far cheaper to prove.
            slack = slack if room > gap / 5 else max(gap / 2, usual)
        elif owed <= total:
            # Here less slack costs little, and leaves room for better maximisers.
            slack = min(slack, max(usual, room / 2)) if room > _PRECISION * usual else usual
        return float(np.clip(slack, MARGIN * total, total))

    def _bound(self, branch: Branch, weights: Floats, prices: Floats, total: float) -> None:
        """Take note that weights · rates + prices · unspent <= total on the branch."""
        optimum = self.utility.under(weights, prices, total)
        if optimum.utility < branch.upper and branch.columns is None:
            self.prices = np.column_stack([prices, weights]) * optimum.slope
            owed = self.prices[:, 1:] - self.utility.marginal(self.prices[:, 1:], optimum.rates)
            self.user_prices = np.maximum(owed, 0.0) * (self.utility.min_rate > 0)
        branch.upper = min(branch.upper, optimum.utility)

    def _count_branch(self) -> None:
        """Stop if branching is not needed, or narrows the gap too slowly."""
        hasty = self._enough > 0 and not self._small
        gap = self.upper - max(self.best.rate, self._threshold or 0.0)
        enough = self._enough * self.best.rate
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
        weighted, power_prices, _ = priced(self.problem, prices)
        utility, weights = self.utility, weighted.weights
        met = by_user(self._starts, 1.0, weights.shape[1])
        optimum = utility.under(weights, power_prices, (weights * met).sum())
        typical = self.problem.link_rates(equal_power(self.problem)).mean(axis=0)
        rough = np.maximum(np.maximum(met, typical), utility.min_rate)
        rates = np.where(utility.shared & (optimum.utility > 0), optimum.rates, rough)
        return np.where(rates > 0, rates, 1.0)
