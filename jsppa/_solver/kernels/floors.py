"""Branch and bound for the sum rate on one subchannel, where every link has a least SINR.

In x = ln SINR the rate w ln(1 + e^x) is convex, and the set that the powers can reach is convex
too. A box of x is bounded by its chords. Several floors usually bind at once, which takes Newton
steps to price. The proofs are in docs/method.md, under "One subchannel".

Link k has the SINR p_k / J_k, where J = noise + cross · p, and y is ln p.
"""

import math
from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.kernels.jit import hot_step, kernel, step
from jsppa._solver.kernels.margins import DOWN, ROUNDING, UP

# A box has these rows: its interval of x, and the y at which its relaxation starts.
LOW, HIGH, START, BOX_ROWS = range(4)

# Scratch rows. SLACK and DUAL have three each: for x >= low, x <= high and y <= 0.
Y_LOW, X, CHORD, SLOPE, NET, STEP, POWER, TRIAL, SLACK = range(9)
DUAL, CHANGE, WORK_ROWS = SLACK + 3, SLACK + 6, SLACK + 9

# A relaxation takes at most this many steps, and is solved only to this share of its excess.
_STEPS, _ACCURACY = 40, 0.25

# Each half of a split interval keeps at least this share of it.
_LEAST_HALF = 0.2


class FlooredLinks(NamedTuple):
    """The problem, the best point so far, and scratch space."""

    noise: Floats
    cross: Floats
    weight: Floats
    cost: Floats  # of power: the objective gains cost · (1 - p)
    floor: Floats  # of x
    cap: float  # of x
    best: Floats  # the powers, and last their value
    shares: Floats  # [link, bs] of J
    matrix: Floats
    work: Floats


@hot_step
def rate(x: float) -> float:
    """ln(1 + e^x)."""
    return math.log1p(math.exp(x))


@step
def try_powers(links: FlooredLinks, power: Floats) -> None:
    """Keep these powers if they are feasible and best. Free ones are scaled to a greatest of 1."""
    count, peak, value = len(power), 0.0, 0.0
    for k in range(count):
        peak = max(peak, power[k], 1.0 if links.cost[k] > 0.0 else 0.0)
    for k in range(count):
        j = links.noise[k] * peak
        for n in range(count):
            j += links.cross[k, n] * power[n]
        x = math.log(power[k] / j)
        if not x >= links.floor[k] - 10 * ROUNDING:
            return
        value += links.weight[k] * rate(min(x, links.cap)) + links.cost[k] * (1 - power[k] / peak)
    if value > links.best[count]:
        links.best[count] = value
        for k in range(count):
            links.best[k] = power[k] / peak


@step
def invert(matrix: Floats) -> bool:
    """Invert I - (a matrix that is nowhere negative) in place, if that inverse is not negative."""
    count = len(matrix)
    for k in range(count):
        if not matrix[k, k] > 0.0:
            return False
        pivot, matrix[k, k] = 1 / matrix[k, k], 1.0
        for n in range(count):
            matrix[k, n] *= pivot
        for j in range(count):
            if j != k:
                factor, matrix[j, k] = matrix[j, k], 0.0
                for n in range(count):
                    matrix[j, n] -= factor * matrix[k, n]
    return True


@step
def cut_by_budgets(links: FlooredLinks, box: Floats) -> bool:
    """Find the box's least powers, and how far each SINR can rise from there. False if none fit."""
    count, inverse, work = len(links.noise), links.matrix, links.work
    sinr, power, trial = work[X], work[POWER], work[TRIAL]
    for k in range(count):
        sinr[k] = math.exp(box[LOW, k]) * DOWN
        for n in range(count):
            inverse[k, n] = (k == n) - sinr[k] * links.cross[k, n]
    if not invert(inverse):
        return False
    for k in range(count):
        power[k] = 0.0
        for n in range(count):
            power[k] += inverse[k, n] * sinr[n] * links.noise[n]
        if power[k] > UP:
            return False
        work[Y_LOW, k] = math.log(power[k]) - ROUNDING
    gain, chosen, boost = -1.0, 0, 0.0
    for k in range(count):
        extra, echo = np.inf, 0.0
        for n in range(count):
            extra = min(extra, (UP * UP - power[n]) / inverse[n, k])
            echo += links.cross[k, n] * inverse[n, k]
        high = math.log(sinr[k] + extra / (power[k] / sinr[k] + echo * extra)) + 10 * ROUNDING
        box[HIGH, k] = max(box[LOW, k], min(box[HIGH, k], high))
        more = links.weight[k] * (rate(box[HIGH, k]) - rate(box[LOW, k]))
        if more > gain:
            rise = math.exp(box[HIGH, k]) - sinr[k]
            gain, chosen = more, k
            boost = min(extra, rise * power[k] / sinr[k] / max(1 - rise * echo, 1e-300))
    # One link as loud as it can be, and the others at their least, is often the optimum.
    for k in range(count):
        trial[k] = power[k] + inverse[k, chosen] * boost
    try_powers(links, trial)
    return True


@step
def measure(links: FlooredLinks, y: Floats) -> None:
    """Set the powers, x, and the shares of J at `y`."""
    count, power = len(y), links.work[POWER]
    for k in range(count):
        power[k] = math.exp(y[k])
    for k in range(count):
        j = links.noise[k]
        for n in range(count):
            j += links.cross[k, n] * power[n]
        links.work[X, k] = y[k] - math.log(j)
        for n in range(count):
            links.shares[k, n] = links.cross[k, n] * power[n] / j


@step
def tangent_bound(links: FlooredLinks, box: Floats) -> tuple[float, float, float]:
    """A bound on the box, from the multipliers; the chords' value at the point; and its doubt."""
    count, work, y = len(links.noise), links.work, box[START]
    bound = value = outside = stake = size = 0.0
    for k in range(count):
        work[SLOPE, k] = work[NET, k] = max(work[CHORD, k] + work[DUAL, k] - work[DUAL + 1, k], 0.0)
    for k in range(count):
        work[NET, k] -= links.cost[k] * work[POWER, k]
        for n in range(count):
            work[NET, n] -= work[SLOPE, k] * links.shares[k, n]
    for k in range(count):
        x, low, high = work[X, k], box[LOW, k], box[HIGH, k]
        slope, net = work[SLOPE, k], work[NET, k]
        tilt = work[CHORD, k] - slope
        value += work[TRIAL, k] + work[CHORD, k] * (x - low) + links.cost[k] * (1 - work[POWER, k])
        bound += max(tilt * (low - x), tilt * (high - x))
        bound += max(net * (work[Y_LOW, k] - y[k]), -net * y[k])
        outside = max(outside, low - x, x - high, y[k])
        stake += slope + work[CHORD, k]
        size += (slope + work[CHORD, k]) * (1 + abs(x) + abs(low) + abs(high))
        size += (2 * slope - net) * (1 + abs(y[k]) + abs(work[Y_LOW, k]))
    return value + bound + 1e-13 * (size + abs(value)), value, abs(bound) + stake * outside


@hot_step
def constraint(box: Floats, work: Floats, kind: int, k: int) -> float:
    """The room left in one of a link's three constraints."""
    if kind == 2:
        return float(-box[START, k])
    return float(work[X, k] - box[LOW, k] if kind == 0 else box[HIGH, k] - work[X, k])


@step
def newton_direction(links: FlooredLinks, box: Floats, barrier: float) -> None:
    """Set STEP to the primal-dual step in y."""
    count, work, matrix, shares = len(links.noise), links.work, links.matrix, links.shares
    dy = work[STEP]
    for k in range(count):
        dy[k] = 0.0
        for n in range(count):
            matrix[k, n] = 0.0
    for k in range(count):
        pull, stiffness = work[CHORD, k], 0.0
        for kind in range(3):
            dual, slack = work[DUAL + kind, k], work[SLACK + kind, k]
            force = dual + (barrier - dual * constraint(box, work, kind, k)) / slack
            if kind == 2:
                dy[k] -= force
                matrix[k, k] += dual / slack + 1e-12 * (work[SLOPE, k] + stiffness)
            else:
                pull, stiffness = pull + force * (1 - 2 * kind), stiffness + dual / slack
        dy[k] += pull - links.cost[k] * work[POWER, k]
        matrix[k, k] += stiffness + links.cost[k] * work[POWER, k]
        for j in range(count):
            share = shares[k, j]
            dy[j] -= pull * share
            matrix[j, j] += work[SLOPE, k] * share
            matrix[j, k] -= stiffness * share
            matrix[k, j] -= stiffness * share
            for n in range(j + 1):
                matrix[j, n] += (stiffness - work[SLOPE, k]) * share * shares[k, n]
    for k in range(count):  # elimination in the lower triangle
        for j in range(k + 1, count):
            factor = matrix[j, k] / matrix[k, k]
            dy[j] -= factor * dy[k]
            for n in range(k + 1, j + 1):
                matrix[j, n] -= factor * matrix[n, k]
    for k in range(count - 1, -1, -1):
        for j in range(k + 1, count):
            dy[k] -= matrix[j, k] * dy[j]
        dy[k] /= matrix[k, k]


@step
def newton_step(links: FlooredLinks, box: Floats, shrink: float) -> float:
    """Take one interior-point step on the relaxation, and return the share of it that fitted."""
    count, work, gap = len(links.noise), links.work, 0.0
    for k in range(count):
        for kind in range(3):
            gap += work[SLACK + kind, k] * work[DUAL + kind, k]
    barrier = shrink * gap / (3 * count)
    newton_direction(links, box, barrier)
    primal = dual = 1.0  # the reciprocals of the steps
    for k in range(count):
        dx = work[STEP, k]
        primal = max(primal, abs(dx) / 2.5)
        for n in range(count):
            dx -= links.shares[k, n] * work[STEP, n]
        for kind in range(3):
            moved = -work[STEP, k] if kind == 2 else dx * (1 - 2 * kind)
            slack = work[SLACK + kind, k]
            work[CHANGE + kind, k] = change = constraint(box, work, kind, k) + moved - slack
            primal = max(primal, -change / slack / 0.98)
            dual = max(dual, (1 + change / slack - barrier / slack / work[DUAL + kind, k]) / 0.98)
    for k in range(count):
        box[START, k] += work[STEP, k] / primal
        for kind in range(3):
            slack, change, z = work[SLACK + kind, k], work[CHANGE + kind, k], work[DUAL + kind, k]
            work[DUAL + kind, k] += ((barrier - z * change) / slack - z) / dual
            work[SLACK + kind, k] += change / primal
    return 1 / max(primal, dual)


@step
def relax(links: FlooredLinks, box: Floats, tol: float) -> float:
    """Bound the box, as tightly as it takes to decide on it. The scratch rows explain the bound."""
    count, work, y, stake = len(links.noise), links.work, box[START], 0.0
    for k in range(count):
        low, width = box[LOW, k], box[HIGH, k] - box[LOW, k]
        # On a very short interval the quotient is all rounding, and the greatest slope is as good.
        chord = (rate(low + width) - rate(low)) / width
        chord = chord if width > 1e-5 else 1 / (1 + math.exp(-low - width))
        work[CHORD, k], work[TRIAL, k] = links.weight[k] * chord, links.weight[k] * rate(low)
        y[k] = min(max(y[k], work[Y_LOW, k]), 0.0)
        stake += work[CHORD, k] * min(width, 1.0)
    measure(links, y)
    for k in range(count):
        for kind in range(3):
            room = 0.3 if kind == 2 else 0.3 * min(box[HIGH, k] - box[LOW, k], 1.0) + 1e-9
            work[SLACK + kind, k] = max(abs(constraint(box, work, kind, k)), room)
            work[DUAL + kind, k] = (0.2 * stake / count + 1e-300) / work[SLACK + kind, k]
    fitted = bound = 0.7
    for iteration in range(_STEPS):
        bound, value, doubt = tangent_bound(links, box)
        cutoff = links.best[count] * (1 + tol)
        solved = iteration > 0 and doubt < _ACCURACY * (value - cutoff)
        if bound <= cutoff or solved or iteration == _STEPS - 1:
            break
        fitted = newton_step(links, box, max(0.1, (1 - fitted) ** 2))
        measure(links, y)
    try_powers(links, work[POWER])
    return bound


@step
def cut_by_slopes(links: FlooredLinks, box: Floats, k: int, level: float) -> float:
    """Cut off an end of link k's interval at which its term of the bound is under `level`.

    The term, w ln(1 + e^x) - slope · x, is convex, so it lies under its chords. Returns its
    greatest value.
    """
    weight, slope = links.weight[k], links.work[SLOPE, k]
    at_low = weight * rate(box[LOW, k]) - slope * box[LOW, k]
    at_high = weight * rate(box[HIGH, k]) - slope * box[HIGH, k]
    kept, cut = (LOW, HIGH) if at_low > at_high else (HIGH, LOW)
    top, other = max(at_low, at_high), min(at_low, at_high)
    for _ in range(3):
        if other < level < top:
            share = (top - level) / (top - other)
            box[cut, k] = box[kept, k] + (box[cut, k] - box[kept, k]) * share
            other = weight * rate(box[cut, k]) - slope * box[cut, k]
    return float(top)


@step
def split(
    links: FlooredLinks, boxes: Floats, bounds: Floats, i: int, new: int, cutoff: float
) -> None:
    """Shrink box i by what its bound shows, and make two of it where its chords err most."""
    box, work, excess = boxes[i], links.work, bounds[i] - cutoff
    worst, chosen, cut, top = -1.0, 0, 0.0, 0.0
    for k in range(len(links.noise)):
        low, high = box[LOW, k], box[HIGH, k]
        x = min(max(work[X, k], low), high)
        error = work[TRIAL, k] + work[CHORD, k] * (x - low) - links.weight[k] * rate(x)
        error += 1e-3 * excess * min(high - low, 10.0)
        greatest = cut_by_slopes(links, box, k, -np.inf)
        cut_by_slopes(links, box, k, greatest - excess * (1 + 1e-6))
        if error > worst:
            margin = _LEAST_HALF * (box[HIGH, k] - box[LOW, k])
            worst, chosen, top = error, k, greatest
            cut = min(max(x, box[LOW, k] + margin), box[HIGH, k] - margin)
    for row in range(BOX_ROWS):
        for k in range(len(links.noise)):
            boxes[new, row, k] = box[row, k]
    box[HIGH, chosen] = boxes[new, LOW, chosen] = cut
    for half in (i, new):
        greatest = cut_by_slopes(links, boxes[half], chosen, top - excess * (1 + 1e-6))
        bounds[half] = cutoff + excess - (top - greatest)


@kernel
def search_boxes(
    links: FlooredLinks, boxes: Floats, bounds: Floats, count: int, tol: float, quota: int
) -> tuple[int, float, int]:
    """Work on the first `count` boxes, the highest bound first, for `quota` nodes or until full.

    Returns how many are open, a bound on all that was closed or cut off, and the nodes.
    """
    closed, nodes, last = 0.0, 0, len(links.noise)
    while count and nodes < quota and count < len(bounds):
        i = 0
        for j in range(count):
            i = j if bounds[j] > bounds[i] else i
        inherited = bounds[i]
        if inherited > links.best[last] * (1 + tol):
            nodes += 1
            bounds[i] = relax(links, boxes[i], tol) if cut_by_budgets(links, boxes[i]) else 0.0
        cutoff = links.best[last] * (1 + tol)
        if not bounds[i] < np.inf:  # The iteration broke down, so its slopes say nothing.
            closed, bounds[i] = max(closed, inherited), 0.0
        if bounds[i] > cutoff:
            split(links, boxes, bounds, i, count, cutoff)
            bounds[i], bounds[count] = min(bounds[i], inherited), min(bounds[count], inherited)
            closed, count = max(closed, cutoff), count + 1
        else:
            closed, count = max(closed, bounds[i]), count - 1
            bounds[i] = bounds[count]
            for row in range(BOX_ROWS):
                for k in range(last):
                    boxes[i, row, k] = boxes[count, row, k]
    return count, closed, nodes
