"""Minimise a sum of smoothed maxima of affine functions, near a centre. No bound rests on it.

That is the step that fits the payments: each maximum is over one cluster's archive. The method is
the accelerated proximal gradient, with restarts.
"""

import math
from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.jit import hot_step, kernel, step
from jsppa._solver.kernels.lanes import WIDTH, block, exp, full, take_ticket, total
from jsppa._solver.kernels.margins import HUGE

# The steps of one descent. The archives change after it, so more would be wasted.
_STEPS = 30

# The estimate of the curvature starts at this, over the temperature.
_FIRST_CURVATURE = 0.3

# It rises by this factor after a failed step,
_STIFFER = 2.5

# at most this many times in a row.
_BACKTRACKS = 30

# It falls by this factor after a good step.
_SOFTER = 0.8


class Model(NamedTuple):
    """Each term adds a variable times its slopes to the values of one cluster's entries.

    The first axis of each array is the subchannel.
    """

    value: Floats  # [cluster, entry]
    variable: Ints  # [term], or -1 for none
    cluster: Ints  # [term]
    slope: Floats  # [term, entry]
    temperature: Floats  # by about how much each maximum is smoothed
    centre: Floats  # [variable]
    reach: Floats  # [variable] how far a unit of slope moves it; 0 holds it
    low: Floats  # [variable] its limits
    high: Floats


@hot_step
def smoothed_sum(model: Model, s: int, x: Floats, weights: Floats) -> float:
    """That of subchannel s at `x`. Sets the `weights` that the entries have in their maxima."""
    clusters, entries = weights.shape
    temperature, found = model.temperature[s], 0.0
    for c in range(clusters):
        for e in range(0, entries, WIDTH):
            weights[c, block(e)] = model.value[s, c, block(e)]
    for t, i in enumerate(model.variable[s]):
        for e in range(0, entries if i >= 0 else 0, WIDTH):
            weights[model.cluster[s, t], block(e)] += x[i] * model.slope[s, t, block(e)]
    for c in range(clusters):
        top, mass = -HUGE, full(0.0)
        for e in range(entries):
            top = max(top, weights[c, e])
        for e in range(0, entries, WIDTH):
            weights[c, block(e)] = exp(max((weights[c, block(e)] - top) * (1 / temperature), -40.0))
            mass += weights[c, block(e)]
        for e in range(0, entries, WIDTH):
            weights[c, block(e)] *= 1 / total(mass)
        found += top + temperature * math.log(total(mass))
    return found


@step
def smoothed_gradient(model: Model, s: int, weights: Floats, variables: int) -> Floats:
    """That of `smoothed_sum`, from the weights that it has set."""
    gradient = np.zeros(variables)
    for t, i in enumerate(model.variable[s]):
        mean = full(0.0)
        for e in range(0, weights.shape[1] if i >= 0 else 0, WIDTH):
            mean += weights[model.cluster[s, t], block(e)] * model.slope[s, t, block(e)]
        gradient[i] += total(mean)
    return gradient


@step
def descend(model: Model, s: int, x: Floats) -> None:
    """Minimise the smoothed sum plus Σ (x - centre)² / (2 reach) within the limits, in place."""
    centre, reach, low, high = model.centre[s], model.reach[s], model.low[s], model.high[s]
    temperature = model.temperature[s]
    y, trial, weights = x.copy(), x.copy(), model.value[s].copy()
    curvature, streak = _FIRST_CURVATURE / temperature, 0
    for _ in range(_STEPS):
        value = smoothed_sum(model, s, y, weights)
        gradient = smoothed_gradient(model, s, weights, len(x))
        for _ in range(_BACKTRACKS):
            expected, against = value, 0.0
            for i in range(len(x)):
                if reach[i] > 0.0:
                    pull = curvature * y[i] + centre[i] - reach[i] * gradient[i]
                    trial[i] = min(high[i], max(low[i], pull / (curvature + 1.0)))
                    change = trial[i] - y[i]
                    expected += change * (gradient[i] + 0.5 * curvature * change / reach[i])
                    against -= change * (trial[i] - x[i]) / reach[i]
            if smoothed_sum(model, s, trial, weights) <= expected + 1e-6 * temperature:
                break
            curvature *= _STIFFER
        streak = 0 if against > 0.0 else streak + 1
        for i in range(len(x)):
            y[i] = trial[i] + streak / (streak + 3) * (trial[i] - x[i])
            x[i] = trial[i]
        curvature *= _SOFTER


@kernel
def refit(model: Model, x: Floats, tickets: Ints) -> None:
    """Descend on each subchannel from its row of `x`, which is the centre."""
    while True:
        s = take_ticket(tickets)
        if s >= len(x):
            return
        descend(model, s, x[s])
