"""Where to split a box. split.py does the splitting, so any choice here keeps the bounds valid."""

import math

from jsppa._model.checks import Floats
from jsppa._solver.kernels.box import Box, Work
from jsppa._solver.kernels.envelope import line_at
from jsppa._solver.kernels.jit import hot_step
from jsppa._solver.kernels.lanes import WIDTH, block, clip, full, log, log1p, where
from jsppa._solver.kernels.margins import HUGE, OFF, TINY
from jsppa._solver.kernels.split import give_candidate, split_power, split_rate
from jsppa._solver.kernels.subproblem import Subproblem, outside_blocks

# The next five say what an error counts for, against that of a chord at the point. Halving or
# doubling any of them costs nodes on some kind of network.

# An undecided cell's gain, of which one split removes only a part.
_SWITCH = 0.75

# The envelope user's lead over the candidates, which a split of users also spares later boxes.
_USERS = 1.5

# A chord's error elsewhere on its interval, since the point moves.
_BEND = 0.08

# What moving a power could add, which is a sign that the iteration is stuck.
_DRIFT = 0.2

# What the point gains by missing an SINR that a minimum or the cap pins. No split of a rate removes
# that, but one of the widest power does. So it counts only where it dwarfs all other errors.
_VIOLATION = 0.01

# An undecided cell is split into on and nearly off at this SINR at most.
_ON_SINR = 2.0

# Or at this one if the incumbent has it off, since the upper part then closes sooner.
_IDLE_ON_SINR = 6.0

# It is split at this share of its greatest SINR, if that is less.
_ON_SHARE = 0.1

# Where noise matters this share is better, since the test on curvature then closes the lower part.
_NOISY_SHARE = 0.2

# Noise matters if it is over this share of J,
_NOISY_J = 0.1

# and the greatest SINR is under this.
_NOISY_SINR = 3.0

# What unequal slopes add to the distance between two users.
_SLOPES = 4.0


@hot_step
def score_splits(sub: Subproblem, box: Box, work: Work) -> None:
    """Rate each possible split by the error that it removes at the box's point."""
    envelope = box.envelope
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        rate = bend = chords = candidates = full(0.0)
        for m in range(box.slots):
            theta = box.theta[m, ks] if envelope else full(m == 0)
            turn = 1.0 / (1.0 + box.s_lo[m, ks]) - 1.0 / (1.0 + box.s_hi[m, ks])
            bend += theta * sub.weight[m, ks] * (work.u_hi[m, ks] - work.u_lo[m, ks]) * turn
            rate += theta * work.rate[m, ks]
            if envelope:
                chords += theta * line_at(work, m, work.chord[m, ks], log(work.sinr[m, ks]), ks)
            candidates += where(box.candidate[m, ks] >= 0.0, 1.0, 0.0)
        decided, error = work.chord[envelope, ks] > 0.0, work.bound_at[ks] - rate
        envelope_error = max(work.bound_at[ks] - chords, 0.0) if envelope else full(0.0)
        # What is over the chord's greatest error comes of a relaxation that has not converged.
        by_chord = clip(error - envelope_error, full(0.0), bend) + _BEND * bend
        work.by_rate[ks] = where(decided, by_chord, _SWITCH * error)
        # A cell that is surely on, yet undecided, gains little from a narrower rate.
        by_user = where(decided, _USERS * envelope_error, where(box.p_lo[ks] > 0.0, error, -1.0))
        work.by_user[ks] = where(candidates > 1.0, by_user, -1.0)
        work.by_power[ks] = _DRIFT * work.rise[ks]
    for k in outside_blocks(sub):
        ks = block(k)
        paid = sub.terms.payment[ks] * log1p(box.point[ks] / sub.terms.shift[ks])
        work.by_rate[ks] = work.by_user[ks] = -1.0
        work.by_power[ks] = work.bound_at[ks] - paid + _DRIFT * work.rise[ks]


@hot_step
def leader(box: Box, work: Work, k: int) -> int:
    """The slot of cell k's candidate of the greatest θ; if it is undecided, of the most gain."""
    best, lead = -HUGE, 0
    for m in range(box.slots):
        merit = box.theta[m, k] if work.chord[m, k] > 0.0 else work.most_gain[m, k]
        if box.candidate[m, k] >= 0.0 and merit > best:
            best, lead = merit, m
    return lead


@hot_step
def branch_on_rate(sub: Subproblem, box: Box, first: Box, work: Work, k: int, idle: bool) -> None:
    """Split an undecided cell into on and nearly off, and any other where its chord is loosest."""
    lead = leader(box, work, k)
    s_lo, s_hi, chord = box.s_lo[lead, k], box.s_hi[lead, k], work.chord[lead, k]
    if chord > 0.0:
        sinr = chord / (sub.weight[lead, k] - chord)
    else:
        noisy = sub.users == 1 and sub.noise[0, k] > _NOISY_J * work.j_at[k] and s_hi < _NOISY_SINR
        share = _NOISY_SHARE if noisy else _ON_SHARE
        sinr = min(_IDLE_ON_SINR if idle else _ON_SINR, share * s_hi)
        first.point[k] = box.p_hi[k]
        # While a candidate may be off, only a split under a leader that is on can decide the cell.
        for m in range(box.slots):
            if box.candidate[m, k] >= 0.0 and box.s_lo[m, k] < OFF:
                s_lo = 0.0
    if not s_lo < sinr < s_hi:
        sinr = math.sqrt(s_lo * s_hi)
    below_first = chord > 0.0 and work.sinr[lead, k] < sinr
    below, above = (first, box) if below_first else (box, first)
    split_rate(sub, below, above, k, lead, sinr)


@hot_step
def distance(sub: Subproblem, work: Work, k: int, a: int, b: int) -> float:
    """About what it costs the bound to put two candidates of cell k under one line."""
    apart = work.log_noise[a, k] - work.log_noise[b, k]
    mean, square = work.noise[k] * apart, work.noise[k] * apart * apart
    for n in range(sub.columns):
        term = sub.incoming[sub.users, n, k] * work.variable[n]
        apart = sub.logs[a, n, k] - sub.logs[b, n, k]
        mean += term * apart
        square += term * apart * apart
    variance = square / work.j_at[k] - (mean / work.j_at[k]) ** 2
    slopes = abs(work.chord[a, k] - work.chord[b, k]) / (work.chord[sub.users, k] + TINY)
    return 0.5 * variance + _SLOPES * slopes


@hot_step
def branch_on_users(sub: Subproblem, box: Box, first: Box, work: Work, k: int) -> None:
    """Split a cell's candidates into those near the leader, and those near the one furthest off."""
    lead, other, furthest = leader(box, work, k), -1, -HUGE
    for m in range(box.slots):
        if box.candidate[m, k] >= 0.0 and m != lead:
            work.distance[m, k] = distance(sub, work, k, m, lead)
            if other < 0 or work.distance[m, k] * box.theta[m, k] > furthest:
                other, furthest = m, work.distance[m, k] * box.theta[m, k]
    for m in range(box.slots):
        if box.candidate[m, k] >= 0.0:
            near = m == lead
            if m != lead and m != other:
                near = work.distance[m, k] < distance(sub, work, k, m, other)
            give_candidate(first, box, k, m, near)


@hot_step
def branch_on_power(sub: Subproblem, box: Box, first: Box, k: int) -> None:
    """Halve an interval of ln p; for an outside cell, of ln(p + shift)."""
    shift = sub.terms.shift[k] if k >= sub.first_outside else 0.0
    middle = math.sqrt((box.p_lo[k] + shift) * (box.p_hi[k] + shift)) - shift
    split_power(box, first, k, middle)


@hot_step
def violation(sub: Subproblem, work: Work) -> float:
    """About what the bound gains because the point's SINRs are outside their intervals."""
    gain = 0.0
    for k in range(sub.cells):
        gain += work.violation[k]
    return gain


@hot_step
def widest_power(sub: Subproblem, box: Box, work: Work) -> int:
    """The decided or outside cell whose line rises most over its interval of power."""
    greatest, widest = -1.0, 0
    for k in range(sub.columns):
        if work.slope[k] > 0.0:
            inside = k < sub.first_outside
            rise = work.slope[k] * (math.log(box.p_hi[k] / box.p_lo[k]) if inside else work.span[k])
            if rise > greatest:
                greatest, widest = rise, k
    return widest


@hot_step
def branch(sub: Subproblem, box: Box, first: Box, work: Work, incumbent: Floats) -> None:
    """Split two copies of a box, so that `first` is the more promising part."""
    score_splits(sub, box, work)
    best, k = -HUGE, 0
    for n in range(sub.columns):
        merit = max(work.by_rate[n], work.by_user[n], work.by_power[n])
        if merit > best and box.p_hi[n] > 0.0:
            best, k = merit, n
    if (sub.minimums or sub.capped) and _VIOLATION * violation(sub, work) > best:
        branch_on_power(sub, box, first, widest_power(sub, box, work))
    elif work.by_rate[k] >= best:
        branch_on_rate(sub, box, first, work, k, incumbent[k] == 0.0)
    elif work.by_user[k] >= best:
        branch_on_users(sub, box, first, work, k)
    else:
        branch_on_power(sub, box, first, k)
