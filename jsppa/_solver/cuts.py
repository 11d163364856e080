"""Inequalities that hold for whole subchannels, and that sharing them in time would break.

Each limits a sum over the links that name one user. With x for a link's rate over a *threshold*
of that user's, the three sums are

    count       Σ 1
    truncation  Σ min(x, 1)            a sliver of a strong link counts for little
    cover       Σ (1 + [x >= 1]) / 2   it takes two links, or one that is enough by itself

Each of the last two is at least its term at the user's whole rate. So it is at least 1 if the user
*needs* its threshold. The prices of the cuts are *bonuses*, which a link earns on its terms.
See docs/branching.md.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jsppa._model.bounds import MARGIN
from jsppa._model.checks import Floats

COUNT, TRUNCATION, COVER = range(3)

# The solver takes a rate that is under its minimum by this share as meeting it.
SHORTFALL = 1e-9


class Cuts(NamedTuple):
    """Those of one branch.

    Attributes:
        least, most: ``[cut, cell, user]`` the limits on the sums.
        thresholds: ``[cell, user]`` positive rates.
        by_rate: ``[cell, user]`` where the last two sums are held to the terms at the user's rate.
            The branch's utility then pays their bonuses, and their `least` is 0.
    """

    least: Floats
    most: Floats
    thresholds: Floats
    by_rate: NDArray[np.bool_]

    @staticmethod
    def none(subchannels: int, shape: tuple[int, ...]) -> "Cuts":
        """Limits that any allocation keeps, for ``[cell, user]`` of that shape."""
        least, most = np.zeros((3, *shape)), np.full((3, *shape), float(subchannels))
        return Cuts(least, most, np.ones(shape), np.zeros(shape, bool))

    @property
    def has_least(self) -> NDArray[np.bool_]:
        """``[cut, cell, user]`` the sums that are limited from below."""
        limited = self.least > 0
        limited[TRUNCATION:] |= self.by_rate
        return limited

    def with_counts(self, least: ArrayLike, most: ArrayLike) -> "Cuts":
        """These, with the counts also held to those limits."""
        cuts = self._replace(least=self.least.copy(), most=self.most.copy())
        cuts.least[COUNT] = np.maximum(self.least[COUNT], least)
        cuts.most[COUNT] = np.minimum(self.most[COUNT], most)
        return cuts

    def with_thresholds(self, needs: Floats, guesses: Floats) -> "Cuts":
        """These, at each user's need; or by its rate, if it has a guess. Either may be 0."""
        least, thresholds = self.least.copy(), np.maximum(needs, guesses)
        least[TRUNCATION:] = (needs > 0) & (guesses == 0)
        return Cuts(least, self.most, np.where(thresholds > 0, thresholds, 1.0), guesses > 0)

    def terms(self, rates: Floats, users: Any = ...) -> tuple[float, Floats, Floats]:
        """What links of these rates add to each sum. `users` indexes theirs; by default, all."""
        share = np.minimum(rates, self.thresholds[users]) / self.thresholds[users]
        return 1.0, share, np.where(share >= 1 - SHORTFALL, 1.0, 0.5)

    def earned(self, bonus: Floats, rates: Floats, users: Any = ...) -> Floats:
        """What those links earn, at a ``[cut, cell, user]`` bonus."""
        _, share, cover = self.terms(rates, users)
        count_bonus, share_bonus, cover_bonus = (each[users] for each in bonus)
        return np.asarray(count_bonus + share_bonus * share + cover_bonus * cover)

    def least_earned(self, bonus: Floats, subchannels: int) -> float:
        """A lower bound on what the links of any allocation earn between them, by the limits."""
        earned = np.minimum(bonus * self.least, bonus * self.most).sum()
        return float(earned - MARGIN * subchannels * np.abs(bonus).sum())

    def as_weights(self, bonus: Floats) -> Floats:
        """``[cell, user]`` what a rate up to the threshold earns, on average, for each nat."""
        return np.asarray((bonus[TRUNCATION] + bonus[COVER]) / self.thresholds)
