"""Where to split a problem whose best mixture no allocation matches.

Each kind of split is rated by about how much of the mixture's worth it puts in doubt.
"""

from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.cuts import COUNT
from jsppa._solver.heuristics.columns import Mixture
from jsppa._solver.kernels.margins import TINY
from jsppa._solver.problem import Problem
from jsppa._solver.splits import CountSplit, PowerSplit, SinrSplit, Split, UserSplit
from jsppa._solver.utility import Utility

# Against a split on a user, one on a count is rated this much for each subchannel: barring a user
# from one of many mostly sends it to the next.
_COUNT = 0.25

# One on an SINR is rated this much.
_SINR = 2.0

# One on the levels of a small problem is rated this much.
_LEVELS = 0.5

# Any other on a power is rated only this much, since such splits have no end.
_POWER = 0.01

# A count that is this near to a whole number is whole.
_WHOLE_COUNT = 1e-6

# Powers that differ by less than this share count as the same.
_SAME_POWER = 1e-12

# So do rates that differ by less than this one.
_SAME_RATE = 1e-9


class _Option(NamedTuple):
    merit: float
    split: Split | None


def choose_split(problem: Problem, utility: Utility, mixture: Mixture) -> Split | None:
    """The most promising split; None if the mixture is one allocation."""
    columns, prices, cuts = mixture.columns, mixture.prices, problem.cuts
    worth = columns.weighted_rates(prices.weights)
    if not utility.has_needs:
        return _on_power(problem, mixture, worth).split
    if cuts is None:
        options = [_on_power(problem, mixture, worth), _on_user(problem, mixture, worth)]
    else:
        # Up to its user's threshold, a rate also earns the bonuses of the cuts.
        extra = cuts.as_weights(prices.bonus)
        named = np.arange(problem.cells), columns.user
        worth += extra[named] * np.minimum(columns.rate, cuts.thresholds[named])
        options = [_on_count(problem, mixture, worth), _on_user(problem, mixture, worth)]
        if problem.levels is None:
            options.append(_on_sinr(problem, mixture, worth, prices.weights + extra))
        else:
            options.append(_on_power(problem, mixture, worth))
    best = max(options, key=lambda option: option.merit)
    return best.split if best.merit > 0 else None


def _on_count(problem: Problem, mixture: Mixture, worth: Floats) -> _Option:
    """A user that is served on a fraction of a link more, or less, than a whole number."""
    assert problem.cuts is not None
    count = _by_user(problem, mixture, (mixture.columns.rate > 0).astype(float)).sum(axis=0)
    link_worth = _by_user(problem, mixture, worth).sum(axis=0) / (count + TINY)
    whole, fraction = np.divmod(count, 1.0)
    distance = np.minimum(fraction, 1 - fraction)
    is_open = (problem.cuts.least[COUNT] <= whole) & (whole < problem.cuts.most[COUNT])
    merit = link_worth * distance * (is_open & (distance > _WHOLE_COUNT))
    user = _greatest(merit)
    split = CountSplit(*user, int(whole[user]), fewer_first=bool(fraction[user] < 0.5))
    return _Option(_COUNT * problem.subchannels * merit[user], split)


def _on_user(problem: Problem, mixture: Mixture, worth: Floats) -> _Option:
    """A link that users share."""
    served = _by_user(problem, mixture, worth)
    merit = served.sum(axis=2) - served.max(axis=2)
    link = _greatest(merit)
    return _Option(merit[link], UserSplit(*link, int(served[link].argmax())))


def _on_sinr(problem: Problem, mixture: Mixture, worth: Floats, weights: Floats) -> _Option:
    """A link whose main user has several SINRs.

    The means of ln SINR and of ln p are feasible together. So all that such a mixture gains is the
    excess of its mean rate over the rate at its mean ln SINR.
    """
    columns, user = mixture.columns, _by_user(problem, mixture, worth).argmax(axis=2)
    own = (columns.user == user[columns.subchannel]) | (columns.rate == 0)
    time = mixture.mean(own * 1.0) + TINY
    rate = mixture.mean(columns.rate * own) / time
    log_sinr = mixture.mean(np.log(np.expm1(columns.rate) + TINY) * own) / time
    excess = (rate - np.log1p(np.exp(log_sinr))) * time
    # A moment of silence takes the whole mean of ln SINR, but only its share of the rate.
    shortfall = mixture.mean(np.maximum(rate[columns.subchannel] - columns.rate, 0.0) * own)
    doubt = np.minimum(excess, shortfall) * (shortfall > _SAME_RATE * rate)
    merit = doubt * weights[np.arange(problem.cells), user]
    link = _greatest(merit)
    sinr = float(np.expm1(rate[link]))
    return _Option(_SINR * merit[link], SinrSplit(*link, int(user[link]), sinr))


def _on_power(problem: Problem, mixture: Mixture, worth: Floats) -> _Option:
    """A power that varies, by how much it does and by the worth that varies with it."""
    columns = mixture.columns
    mean, spread = mixture.mean(columns.power), mixture.spread(columns.power)
    variation = spread / (mean + TINY) * (spread > _SAME_POWER * mean)
    varying_worth = mixture.spread(worth).sum(axis=1, keepdims=True) + mixture.prices.power * spread
    merit = variation * varying_worth
    sub, cell = link = _greatest(merit)
    # Rates follow ln(p + the power at which the cell first tops the noise): split at that mean.
    faint, own = 1 / (problem.gain[sub, ..., cell].max() or 1.0), columns.subchannel == sub
    power = faint * np.expm1(mixture.share[own] @ np.log1p(columns.power[own, cell] / faint))
    if merit[link] > 0 and problem.domain.least[link] < power < problem.domain.most[link]:
        rating = _POWER if problem.cuts is None else _LEVELS
        return _Option(rating * merit[link], PowerSplit(sub, cell, power))
    return _Option(0.0, None)


def _by_user(problem: Problem, mixture: Mixture, values: Floats) -> Floats:
    """``[subchannel, cell, user]`` each user's part in the mean of ``[column, cell]`` values."""
    columns, parts = mixture.columns, np.zeros(problem.gain.shape[:3])
    links = columns.subchannel[:, None], np.arange(problem.cells), columns.user
    np.add.at(parts, links, mixture.share[:, None] * values)
    return parts


def _greatest(values: Floats) -> tuple[int, int]:
    row, column = np.unravel_index(values.argmax(), values.shape)
    return int(row), int(column)
