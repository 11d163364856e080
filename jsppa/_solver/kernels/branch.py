"""Where to split a box. Any choice keeps the bounds valid."""

import math

from jsppa._solver.kernels.box import Box, Work, copy_box
from jsppa._solver.kernels.jit import hot_step
from jsppa._solver.kernels.lanes import WIDTH, block, clip, full, log, log1p, where
from jsppa._solver.kernels.margins import HUGE, TINY
from jsppa._solver.kernels.mixture import line_at
from jsppa._solver.kernels.relax import OFF
from jsppa._solver.kernels.subproblem import Subproblem, outside_blocks

# What an error counts for, against that of a chord at the point. Halving or doubling any of these
# costs nodes on some kind of network.
_SWITCH = 0.75  # an undecided cell's gain, of which one split removes only a part
_USERS = 1.5  # the loss by mixing, which a split of users also spares later boxes
_BEND = 0.08  # a chord's error elsewhere on its interval, since the point moves
_DRIFT = 0.2  # what moving a power could add: a sign that the iteration is stuck

# An undecided cell is split at this SINR, or at this share of its greatest if that is less. Where
# noise matters, a higher split pays, since the test on curvature then closes the lower part.
_ON_SINR, _ON_SHARE, _NOISY_SHARE = 2.0, 0.1, 0.2

# What unequal slopes add to the distance between two users.
_SLOPES = 4.0


@hot_step
def score_splits(sub: Subproblem, box: Box, work: Work) -> None:
    """Rate each possible split by the error that it removes at the box's point."""
    mixed = box.mixed
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        rate = bend = chords = candidates = full(0.0)
        for m in range(box.seats):
            theta = box.theta[m, ks] if mixed else full(m == 0)
            turn = 1.0 / (1.0 + box.s_lo[m, ks]) - 1.0 / (1.0 + box.s_hi[m, ks])
            bend += theta * sub.weight[m, ks] * (work.u_hi[m, ks] - work.u_lo[m, ks]) * turn
            rate += theta * work.rate[m, ks]
            if mixed:
                chords += theta * line_at(work, m, work.chord[m, ks], log(work.sinr[m, ks]), ks)
            candidates += where(box.candidate[m, ks] >= 0.0, 1.0, 0.0)
        decided, error = work.chord[mixed, ks] > 0.0, work.plane[ks] - rate
        mixing = max(work.plane[ks] - chords, 0.0) if mixed else full(0.0)
        # What is over the chord's greatest error comes of a relaxation that has not converged.
        by_chord = clip(error - mixing, full(0.0), bend) + _BEND * bend
        work.by_rate[ks] = where(decided, by_chord, _SWITCH * error)
        # A cell that is surely on, yet undecided, gains little from a narrower rate.
        by_user = where(decided, _USERS * mixing, where(box.p_lo[ks] > 0.0, error, -1.0))
        work.by_user[ks] = where(candidates > 1.0, by_user, -1.0)
        work.by_power[ks] = _DRIFT * work.gain[ks]
    for k in outside_blocks(sub):
        ks = block(k)
        paid = sub.terms.payment[ks] * log1p(box.point[ks] / sub.terms.shift[ks])
        work.by_rate[ks] = work.by_user[ks] = -1.0
        work.by_power[ks] = work.plane[ks] - paid + _DRIFT * work.gain[ks]


@hot_step
def leader(box: Box, work: Work, k: int) -> int:
    """The seat of cell k's candidate of the greatest θ; if it is undecided, of the most gain."""
    best, lead = -HUGE, 0
    for m in range(box.seats):
        merit = box.theta[m, k] if work.chord[m, k] > 0.0 else work.most_gain[m, k]
        if box.candidate[m, k] >= 0.0 and merit > best:
            best, lead = merit, m
    return lead


@hot_step
def split_rate(sub: Subproblem, box: Box, first: Box, work: Work, k: int) -> None:
    """Split an undecided cell into on and nearly off, and any other where its chord is loosest."""
    lead = leader(box, work, k)
    s_lo, s_hi, chord = box.s_lo[lead, k], box.s_hi[lead, k], work.chord[lead, k]
    if chord > 0.0:
        cut = chord / (sub.weight[lead, k] - chord)
    else:
        noisy = sub.users == 1 and sub.noise[0, k] > 0.1 * work.j_at[k] and s_hi < 3.0
        cut = min(_ON_SINR, (_NOISY_SHARE if noisy else _ON_SHARE) * s_hi)
        first.point[k] = box.p_hi[k]
        # While a candidate may be off, only a cut under a leader that is on can decide the cell.
        for m in range(box.seats):
            s_lo = 0.0 if box.candidate[m, k] >= 0.0 and box.s_lo[m, k] < OFF else s_lo
    if not s_lo < cut < s_hi:
        cut = math.sqrt(s_lo * s_hi)
    below, above = (first, box) if chord > 0.0 and work.sinr[lead, k] < cut else (box, first)
    rate = sub.weight[lead, k] * math.log1p(cut) if box.seats > 1 else 0.0
    for m in range(box.seats):
        if box.candidate[m, k] >= 0.0:
            same = sub.weight[m, k] == sub.weight[lead, k]
            sinr = cut if same else math.expm1(min(rate / sub.weight[m, k], 200.0))
            below.s_hi[m, k] = min(below.s_hi[m, k], sinr)
            above.s_lo[m, k] = max(above.s_lo[m, k], sinr)


@hot_step
def distance(sub: Subproblem, work: Work, k: int, a: int, b: int) -> float:
    """About what it costs the bound to mix two candidates of cell k."""
    apart = work.log_noise[a, k] - work.log_noise[b, k]
    mean, square = work.noise[k] * apart, work.noise[k] * apart * apart
    for n in range(sub.columns):
        term = sub.incoming[sub.users, n, k] * work.variable[n]
        apart = sub.logs[a, n, k] - sub.logs[b, n, k]
        mean, square = mean + term * apart, square + term * apart * apart
    variance = square / work.j_at[k] - (mean / work.j_at[k]) ** 2
    slopes = abs(work.chord[a, k] - work.chord[b, k]) / (work.chord[sub.users, k] + TINY)
    return 0.5 * variance + _SLOPES * slopes


@hot_step
def split_users(sub: Subproblem, box: Box, first: Box, work: Work, k: int) -> None:
    """Split a cell's candidates into those near the leader, and those near the one furthest off."""
    lead, other, furthest = leader(box, work, k), -1, -HUGE
    for m in range(box.seats):
        if box.candidate[m, k] >= 0.0 and m != lead:
            work.deficit[m, k] = distance(sub, work, k, m, lead)
            if other < 0 or work.deficit[m, k] * box.theta[m, k] > furthest:
                other, furthest = m, work.deficit[m, k] * box.theta[m, k]
    for m in range(box.seats):
        if box.candidate[m, k] >= 0.0:
            near = m == lead or (
                m != other and work.deficit[m, k] < distance(sub, work, k, m, other)
            )
            (box if near else first).candidate[m, k] = -1.0


@hot_step
def split_power(sub: Subproblem, box: Box, first: Box, k: int) -> None:
    """Halve an interval of ln p; for an outside cell, of ln(p + shift)."""
    p_lo, p_hi, shift = box.p_lo[k], box.p_hi[k], sub.terms.shift[k] * (k >= sub.first_outside)
    cut = math.sqrt((p_lo + shift) * (p_hi + shift)) - shift
    box.p_hi[k] = first.p_lo[k] = max(p_lo, min(p_hi, cut))


@hot_step
def branch(sub: Subproblem, box: Box, first: Box, work: Work) -> None:
    """Split `box` into `first`, the more promising part, and what stays in `box`."""
    score_splits(sub, box, work)
    best, k = -HUGE, 0
    for n in range(sub.columns):
        merit = max(work.by_rate[n], work.by_user[n], work.by_power[n])
        if merit > best and box.p_hi[n] > 0.0:
            best, k = merit, n
    copy_box(sub, box, first)
    if work.by_rate[k] >= best:
        split_rate(sub, box, first, work, k)
    elif work.by_user[k] >= best:
        split_users(sub, box, first, work, k)
    else:
        split_power(sub, box, first, k)
