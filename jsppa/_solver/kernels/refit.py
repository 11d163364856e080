"""Fit the payments and shifts of each subchannel to its clusters' archives. No bound rests on it.

The sum of the clusters' maxima is convex in the payments. A step minimises that sum over the
archives, with each maximum smoothed and with a proximal term, by the accelerated gradient method.
The logarithm of each shift enters to first order.
"""

import math
from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.jit import kernel, step
from jsppa._solver.kernels.lanes import WIDTH, block, expm1, full, log1p, take_ticket, total
from jsppa._solver.kernels.margins import HUGE
from jsppa._solver.kernels.multistart import Archive
from jsppa._solver.kernels.subproblem import Clusters

_STEPS = 30

# The estimate of the curvature rises by this factor after a failed step, and else falls by this.
_STIFFER, _SOFTER = 2.5, 0.8

# The archives are a fair model only nearby, so no ln shift moves further than this in one call.
_LONGEST_STEP = 0.7


class Model(NamedTuple):
    """One subchannel's archives. Its variables are all payments, then each change of ln shift."""

    first_outside: int
    members: Ints  # [cluster, column]
    payment: Floats
    shift: Floats
    value: Floats  # [cluster, entry]
    by_payment: Floats  # [cluster, column, entry] the derivatives of each entry's total
    by_shift: Floats
    weights: Floats  # [entry] scratch
    per_cell: Floats  # [2, cell] scratch


@step
def smoothed_bound(model: Model, x: Floats, temperature: float, gradient: Floats) -> float:
    """The sum of the smoothed maxima at `x`. Also sets its `gradient`."""
    count, width = model.members.shape
    shifts, weights = count * width, model.weights
    charge, own = model.per_cell[0], model.per_cell[1]
    for n in range(len(charge)):
        charge[n] = gradient[shifts + n] = 0.0
    for c in range(count):
        for i in range(model.first_outside, width):
            charge[model.members[c, i]] += x[c * width + i]
    bound = 0.0
    for c in range(count):
        for e in range(0, len(weights), WIDTH):
            weights[block(e)] = model.value[c, block(e)]
        for i in range(width):
            n = model.members[c, i]
            if n >= 0:
                payment = -charge[n] if i < model.first_outside else x[c * width + i]
                for e in range(0, len(weights), WIDTH):
                    by_shift = x[shifts + n] * model.by_shift[c, i, block(e)]
                    weights[block(e)] += payment * model.by_payment[c, i, block(e)] + by_shift
        top, mass = -HUGE, full(0.0)
        for e in range(len(weights)):
            top = max(top, weights[e])
        for e in range(0, len(weights), WIDTH):
            es = block(e)
            weights[es] = 1.0 / (1.0 + expm1(min((top - weights[es]) * (1 / temperature), 40.0)))
            mass += weights[es]
        bound, inverse = bound + top + temperature * math.log(total(mass)), 1.0 / total(mass)
        for i in range(width):
            n = model.members[c, i]
            if n >= 0:
                by_payment = by_shift = full(0.0)
                for e in range(0, len(weights), WIDTH):
                    by_payment += weights[block(e)] * model.by_payment[c, i, block(e)]
                    by_shift += weights[block(e)] * model.by_shift[c, i, block(e)]
                gradient[c * width + i] = total(by_payment) * inverse
                gradient[shifts + n] += total(by_shift) * inverse
                if i < model.first_outside:
                    own[n] = gradient[c * width + i]
    for c in range(count):
        for i in range(width):
            gradient[c * width + i] -= own[model.members[c, i]]
    return bound


@step
def descend(model: Model, region: Floats, temperature: float) -> Floats:
    """Minimise the smoothed bound plus Σ (x - centre)² / (2 reach), within the limits."""
    centre, reach, low, high = region[0], region[1], region[2], region[3]
    x, y, trial = centre.copy(), centre.copy(), centre.copy()
    gradient, ignored = np.zeros(len(x)), np.zeros(len(x))
    curvature, streak = 0.3 / temperature, 0
    for _ in range(_STEPS):
        value = smoothed_bound(model, y, temperature, gradient)
        for _ in range(30):
            expected, against = value, 0.0
            for i in range(len(x)):
                if reach[i] > 0.0:
                    pull = curvature * y[i] + centre[i] - reach[i] * gradient[i]
                    trial[i] = min(high[i], max(low[i], pull / (curvature + 1.0)))
                    change = trial[i] - y[i]
                    expected += change * (gradient[i] + 0.5 * curvature * change / reach[i])
                    against -= change * (trial[i] - x[i]) / reach[i]
            if smoothed_bound(model, trial, temperature, ignored) <= expected + 1e-6 * temperature:
                break
            curvature *= _STIFFER
        streak = 0 if against > 0.0 else streak + 1
        for i in range(len(x)):
            y[i], x[i] = trial[i] + streak / (streak + 3) * (trial[i] - x[i]), trial[i]
        curvature *= _SOFTER
    return x


@step
def linearise(model: Model, power: Floats) -> None:
    """Set the derivatives of each entry's total, by each payment and by each ln shift."""
    for c in range(len(power)):
        for i in range(power.shape[1]):
            payment, shift = model.payment[c, i], model.shift[c, i]
            # A payment grows with its shift, so that its slope at the incumbent stays the same.
            growth = shift / (power[c, i, 0] + shift)
            for e in range(0, power.shape[2], WIDTH):
                es = block(e)
                model.by_payment[c, i, es] = paid = log1p(power[c, i, es] * (1.0 / shift))
                grown = growth * (paid + math.log(growth) - 1)
                model.by_shift[c, i, es] = payment * (shift / (power[c, i, es] + shift) + grown)


@step
def trust_region(model: Model, scale: Floats, limits: Floats, stride: float) -> Floats:
    """Rows for the variables' present values, their reach in one step, and their limits."""
    (count, width), cells = model.members.shape, limits.shape[1]
    region = np.zeros((4, count * width + cells + 1))
    centre, reach, low, high = region[0], region[1], region[2], region[3]
    for c in range(count):
        for i in range(width):
            n, payment, shift = model.members[c, i], model.payment[c, i], model.shift[c, i]
            if n >= 0 and i >= model.first_outside:
                centre[c * width + i], high[c * width + i] = payment, HUGE
                reach[c * width + i] = stride * 0.5 * (payment + 0.3 * scale[c, i])
            elif n >= 0:
                reach[count * width + n] = stride * 5.0 / (0.05 - payment)
                low[count * width + n] = max(-_LONGEST_STEP, math.log(limits[0, n] / shift))
                high[count * width + n] = min(_LONGEST_STEP, math.log(limits[1, n] / shift))
    return region


@step
def adopt(model: Model, power: Floats, x: Floats) -> None:
    """Write the payments and shifts of `x`, and the charges that they make, into the model."""
    (count, width), charge = model.members.shape, np.zeros(model.per_cell.shape[1])
    for c in range(count):
        for i in range(width):
            n, shift = model.members[c, i], model.shift[c, i]
            if n >= 0:
                model.shift[c, i] = shift * math.exp(x[count * width + n])
            if n >= 0 and i >= model.first_outside:
                growth = (power[c, i, 0] + model.shift[c, i]) / (power[c, i, 0] + shift)
                model.payment[c, i] = x[c * width + i] * growth
                charge[n] += model.payment[c, i]
    for c in range(count):
        for i in range(model.first_outside):
            model.payment[c, i] = -charge[model.members[c, i]]


@kernel
def refit(
    clusters: Clusters,
    archive: Archive,
    scale: Floats,
    shift_limits: Floats,
    temperature: Floats,
    stride: float,
    tickets: Ints,
) -> None:
    """Take one step on each subchannel. Its clusters stand together, and each has as many.

    `scale` is that of each payment, and `shift_limits` is ``[subchannel, 2, cell]``.
    """
    subchannels, _, cells = shift_limits.shape
    count, (_, width, entries) = len(clusters.members) // subchannels, archive.power.shape
    inner, slopes = -(-clusters.cells // WIDTH) * WIDTH, np.zeros((2, count, width, entries))
    scratch = slopes[0], slopes[1], np.zeros(entries), np.zeros((2, cells + 1))
    while True:
        s = take_ticket(tickets)
        if s >= subchannels:
            return
        rows = slice(s * count, (s + 1) * count)
        terms, power = (clusters.payment[rows], clusters.shift[rows]), archive.power[rows]
        model = Model(inner, clusters.members[rows], *terms, archive.value[rows], *scratch)
        linearise(model, power)
        region = trust_region(model, scale[rows], shift_limits[s], stride)
        adopt(model, power, descend(model, region, temperature[s]))
