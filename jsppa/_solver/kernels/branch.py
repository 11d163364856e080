"""Where to split a box. Any choice keeps the bounds valid."""

import math

from jsppa._solver.kernels.box import (
    BY_POWER,
    BY_RATE,
    BY_USER,
    CANDIDATE,
    CHORD,
    DEFICIT,
    GAIN,
    HUGE,
    J_AT,
    LOG_NOISE,
    MOST_GAIN,
    NOISE,
    OFFSET,
    P_HI,
    P_LO,
    PLANE,
    POINT,
    RATE,
    S_HI,
    S_LO,
    SEAT,
    SINR,
    SLOPE,
    SPAN,
    THETA,
    TINY,
    U_HI,
    U_LO,
    VARIABLE,
    VIOLATION,
    copy_box,
    mixed_seat,
    seats,
)
from jsppa._solver.kernels.jit import hot_step
from jsppa._solver.kernels.lanes import WIDTH, block, clip, full, log, log1p, total, where
from jsppa._solver.kernels.mixture import line_at
from jsppa._solver.kernels.subproblem import PAYMENT, SHIFT, Subproblem, outside_blocks
from jsppa._solver.kernels.tables import Table

# What an error counts for, against that of a chord at the point. Halving or doubling any of these
# costs nodes on some kind of network.
_SWITCH = 0.75  # an undecided cell's gain, of which one split removes only a part
_USERS = 1.5  # the loss by mixing, which a split of users also spares later boxes
_BEND = 0.08  # a chord's error elsewhere on its interval, since the point moves
_DRIFT = 0.05  # what moving a power could add: a sign that the iteration is stuck
_VIOLATION = 0.01  # how far the point is outside the intervals of SINR, as at a floor or a cap

# An undecided cell is split at this SINR, or at this share of its greatest if that is less. Where
# noise matters, a higher split pays, since the test on curvature then closes the lower part.
_ON_SINR, _ON_SHARE, _NOISY_SHARE = 2.0, 0.1, 0.2

# What unequal slopes add to the distance between two users.
_SLOPES = 4.0


@hot_step
def score_splits(sub: Subproblem, box: Table, each: Table, work: Table) -> None:
    """Rate each possible split by the error that it removes at the box's point."""
    violations, mixed = full(0.0), mixed_seat(box)
    for k in range(0, sub.cells, WIDTH):
        violations += work[VIOLATION, block(k)]
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        rate = bend = chords = candidates = full(0.0)
        for m in range(seats(box)):
            at = SEAT * m
            theta = box[THETA + at, ks] if mixed else full(m == 0)
            turn = 1.0 / (1.0 + box[S_LO + at, ks]) - 1.0 / (1.0 + box[S_HI + at, ks])
            bend += theta * sub.weight[m, ks] * (each[m, U_HI, ks] - each[m, U_LO, ks]) * turn
            rate += theta * each[m, RATE, ks]
            if mixed:
                chords += theta * line_at(each, m, each[m, CHORD, ks], log(each[m, SINR, ks]), ks)
            candidates += where(box[CANDIDATE + at, ks] >= 0.0, 1.0, 0.0)
        decided, error = each[mixed, CHORD, ks] > 0.0, work[PLANE, ks] - rate
        mixing = max(work[PLANE, ks] - chords, 0.0) if mixed else full(0.0)
        # What is over the chord's greatest error comes of a relaxation that has not converged.
        by_chord = clip(error - mixing, full(0.0), bend) + _BEND * bend
        work[BY_RATE, ks] = where(decided, by_chord, _SWITCH * error)
        # A cell that is surely on, yet undecided, gains little from a narrower rate.
        by_user = where(decided, _USERS * mixing, where(box[P_LO, ks] > 0.0, error, -1.0))
        work[BY_USER, ks] = where(candidates > 1.0, by_user, -1.0)
        width = where(decided, 1.0 - box[P_LO, ks] / box[P_HI, ks], 0.0)
        work[BY_POWER, ks] = _DRIFT * work[GAIN, ks] + _VIOLATION * total(violations) * width
    for k in outside_blocks(sub):
        ks = block(k)
        paid = sub.terms[PAYMENT, ks] * log1p(box[POINT, ks] / sub.terms[SHIFT, ks])
        work[BY_RATE, ks] = work[BY_USER, ks] = -1.0
        work[BY_POWER, ks] = (
            work[PLANE, ks]
            - paid
            + _DRIFT * work[GAIN, ks]
            + _VIOLATION * total(violations) * min(work[SPAN, ks], 1.0)
        )


@hot_step
def leader(box: Table, each: Table, k: int) -> int:
    """The seat of cell k's candidate of the greatest θ; if it is undecided, of the most gain."""
    best, lead = -HUGE, 0
    for m in range(seats(box)):
        merit = box[THETA + SEAT * m, k] if each[m, CHORD, k] > 0.0 else each[m, MOST_GAIN, k]
        if box[CANDIDATE + SEAT * m, k] >= 0.0 and merit > best:
            best, lead = merit, m
    return lead


@hot_step
def split_rate(sub: Subproblem, box: Table, first: Table, each: Table, work: Table, k: int) -> None:
    """Split an undecided cell into on and nearly off, and any other where its chord is loosest."""
    lead = leader(box, each, k)
    s_lo, s_hi, chord = box[S_LO + SEAT * lead, k], box[S_HI + SEAT * lead, k], each[lead, CHORD, k]
    if chord > 0.0:
        cut = chord / (sub.weight[lead, k] - chord)
    else:
        noisy = sub.users == 1 and sub.noise[0, k] > 0.1 * work[J_AT, k] and s_hi < 3.0
        cut, first[POINT, k] = (
            min(_ON_SINR, (_NOISY_SHARE if noisy else _ON_SHARE) * s_hi),
            box[P_HI, k],
        )
    if not s_lo < cut < s_hi:
        cut = math.sqrt(s_lo * s_hi)
    below, above = (first, box) if chord > 0.0 and each[lead, SINR, k] < cut else (box, first)
    rate = sub.weight[lead, k] * math.log1p(cut) if seats(box) > 1 else 0.0
    for m in range(seats(box)):
        at = SEAT * m
        if box[CANDIDATE + at, k] >= 0.0:
            same = sub.weight[m, k] == sub.weight[lead, k]
            sinr = cut if same else math.expm1(min(rate / sub.weight[m, k], 200.0))
            below[S_HI + at, k] = min(below[S_HI + at, k], sinr)
            above[S_LO + at, k] = max(above[S_LO + at, k], sinr)


@hot_step
def distance(sub: Subproblem, each: Table, work: Table, k: int, a: int, b: int) -> float:
    """About what it costs the bound to mix two candidates of cell k."""
    apart = each[a, LOG_NOISE, k] - each[b, LOG_NOISE, k]
    mean, square = work[NOISE, k] * apart, work[NOISE, k] * apart * apart
    for n in range(sub.columns):
        term = sub.incoming[sub.users, n, k] * work[VARIABLE, n]
        apart = sub.logs[a, n, k] - sub.logs[b, n, k]
        mean, square = mean + term * apart, square + term * apart * apart
    variance = square / work[J_AT, k] - (mean / work[J_AT, k]) ** 2
    slopes = abs(each[a, CHORD, k] - each[b, CHORD, k]) / (each[sub.users, CHORD, k] + TINY)
    return 0.5 * variance + _SLOPES * slopes


@hot_step
def split_users(
    sub: Subproblem, box: Table, first: Table, each: Table, work: Table, k: int
) -> None:
    """Split a cell's candidates into those near the leader, and those near the one furthest off."""
    lead, other, furthest = leader(box, each, k), -1, -HUGE
    for m in range(seats(box)):
        if box[CANDIDATE + SEAT * m, k] >= 0.0 and m != lead:
            each[m, DEFICIT, k] = distance(sub, each, work, k, m, lead)
            if other < 0 or each[m, DEFICIT, k] * (box[THETA + SEAT * m, k]) > furthest:
                other, furthest = m, each[m, DEFICIT, k] * (box[THETA + SEAT * m, k])
    for m in range(seats(box)):
        if box[CANDIDATE + SEAT * m, k] >= 0.0:
            near = m == lead or (
                m != other and each[m, DEFICIT, k] < distance(sub, each, work, k, m, other)
            )
            (box if near else first)[CANDIDATE + SEAT * m, k] = -1.0


@hot_step
def split_power(sub: Subproblem, box: Table, first: Table, work: Table, k: int) -> None:
    """Halve an interval of ln p; for an outside cell, split where its chord is loosest."""
    p_lo, p_hi = box[P_LO, k], box[P_HI, k]
    cut = math.sqrt(p_lo * p_hi)
    if k >= sub.first_outside:
        slope, shift, offset = (
            work[SLOPE, k] / sub.terms[PAYMENT, k],
            sub.terms[SHIFT, k],
            work[OFFSET, k],
        )
        cut = (slope * shift - offset) / (1.0 - slope)
        if not (p_lo < cut < p_hi and slope < 0.99):
            cut = max(p_lo, min(p_hi, math.sqrt((p_lo + shift) * (p_hi + shift)) - shift))
    box[P_HI, k] = first[P_LO, k] = cut


@hot_step
def branch(sub: Subproblem, box: Table, first: Table, each: Table, work: Table) -> None:
    """Split `box` into `first`, the more promising part, and what stays in `box`."""
    score_splits(sub, box, each, work)
    merit, kind, k = -HUGE, BY_RATE, 0
    for n in range(sub.columns):
        for row in range(BY_RATE, BY_POWER + 1):
            if work[row, n] > merit and box[P_HI, n] > 0.0:
                merit, kind, k = work[row, n], row, n
    copy_box(sub, box, first)
    if kind == BY_RATE:
        split_rate(sub, box, first, each, work, k)
    elif kind == BY_USER:
        split_users(sub, box, first, each, work, k)
    else:
        split_power(sub, box, first, work, k)
