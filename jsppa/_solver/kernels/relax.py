"""The upper bound on a box. The proofs are in docs/subchannel.md, under "Bounding".

A cell that is surely on has its rate replaced by a line in ln SINR, which makes the objective
concave in ln p. Where it has several candidates, that is the SINR of their envelope user.
An undecided cell, one that may be off, interferes with its least power, and counts the most that
any candidate could gain by more. outside.py does the same for the cells outside a cluster.
"""

from jsppa._solver.kernels import tuning
from jsppa._solver.kernels.box import Box, Work
from jsppa._solver.kernels.envelope import (
    bound_candidates,
    compare_candidates,
    line_at,
    make_envelope_user,
)
from jsppa._solver.kernels.jit import hot_step
from jsppa._solver.kernels.lanes import (
    WIDTH,
    Block,
    Lanes,
    block,
    clip,
    expm1,
    full,
    log,
    log1p,
    some,
    sqrt,
    total,
    where,
)
from jsppa._solver.kernels.margins import DOWN, GREATEST_RATE, HUGE, OFF, STEEP_ROUNDING, TINY
from jsppa._solver.kernels.outside import choose_offsets, draw_payments, outside_tangents
from jsppa._solver.kernels.steering import common_scale, least_sinr_price, next_power, next_slope
from jsppa._solver.kernels.subproblem import Subproblem, outside_blocks, received, weighted_sum


@hot_step
def undecided_gain(
    sub: Subproblem, box: Box, weight: Lanes, j_lo: Lanes, s_hi: Lanes, ks: Block
) -> Lanes:
    """The greatest rate less the cost of going above the least power, were J at its least."""
    p_lo, price = box.p_lo[ks], sub.terms.price[ks]
    p_hi = max(p_lo, min(box.p_hi[ks], s_hi * j_lo))
    if not sub.outside:
        best = clip(weight / (price + TINY) - j_lo, p_lo, p_hi)
        return weight * log1p(min(best / j_lo, s_hi)) - price * (best - p_lo)
    # The derivative has the sign of -(price p² + b p + c), so the best is p_lo or the upper root.
    charge, shift = 0.0 - sub.terms.payment[ks], sub.terms.shift[ks]
    b = price * (j_lo + shift) - weight + charge
    c = (price * j_lo - weight) * shift + charge * j_lo
    radical = sqrt(max(full(0.0), b * b - 4.0 * price * c))
    root = where(b < 0.0, (radical - b) / (2.0 * price + TINY), -2.0 * c / (radical + b + TINY))
    best = clip(root, p_lo, p_hi)
    cost = price * (best - p_lo) + charge * log1p((best - p_lo) / (p_lo + shift))
    at_best = weight * log1p(min(best / j_lo, s_hi)) - cost
    return max(at_best, weight * log1p(min(p_lo / j_lo, s_hi)))


@hot_step
def is_undecided(sub: Subproblem, box: Box, ks: Block) -> Lanes:
    """Where a candidate may be off, so that no chord exists; or where one would be of no use."""
    least, surest, most = full(HUGE), full(0.0), full(0.0)
    for m in range(box.slots):
        allowed, s_lo = box.candidate[m, ks] >= 0.0, box.s_lo[m, ks]
        least = where(allowed, min(least, s_lo), least)
        surest = where(allowed, max(surest, s_lo), surest)
        most = where(allowed, max(most, box.s_hi[m, ks]), most)
    most = min(most, sub.terms.max_sinr[ks])
    nearly_off = surest <= min(most * tuning.WIDE_INTERVAL, tuning.NEARLY_OFF)
    return (least < OFF) | nearly_off | (most < tuning.LINEAR_SINR)


@hot_step
def bound_undecided(sub: Subproblem, box: Box, work: Work, undecided: Lanes, ks: Block) -> Lanes:
    """Note each candidate's `undecided_gain`, and return the greatest; 0 for a decided cell."""
    greatest = full(0.0)
    for m in range(box.slots):
        counts = undecided & (box.candidate[m, ks] >= 0.0)
        work.most_gain[m, ks] = -1.0
        if some(counts):
            j_lo, s_hi = box.j_lo[m, ks], min(box.s_hi[m, ks], sub.terms.max_sinr[ks])
            gain = undecided_gain(sub, box, sub.weight[m, ks], j_lo, s_hi, ks)
            # In this order, a NaN counts as HUGE.
            work.most_gain[m, ks] = gain = where(counts, min(HUGE, gain), -1.0)
            greatest = max(greatest, gain)
    return greatest


@hot_step
def draw_chords(sub: Subproblem, box: Box, work: Work, ks: Block) -> None:
    """Put a chord over each candidate's rate in a block. An undecided cell's lines are flat."""
    undecided = is_undecided(sub, box, ks)
    work.p_top[ks] = where(undecided, box.p_lo[ks], box.p_hi[ks])
    box.point[ks] = clip(box.point[ks], box.p_lo[ks], work.p_top[ks])
    flat = bound_undecided(sub, box, work, undecided, ks)
    # Slot 0 comes last: where it is the only one, its interval is the envelope user's.
    for m in range(box.slots - 1, -1, -1):
        decided = where(undecided, -1.0, box.candidate[m, ks]) >= 0.0
        work.u_lo[m, ks] = work.u_hi[m, ks] = work.chord[m, ks] = 0.0
        work.r_lo[m, ks] = work.r_hi[m, ks] = flat
        work.if_served[m, ks] = HUGE
        if m > 0:
            if not some(decided):
                continue
            box.envelope = sub.users
        s_lo = work.sinr_lo[ks] = where(decided, min(box.s_lo[m, ks], sub.terms.max_sinr[ks]), 1.0)
        s_hi = work.sinr_hi[ks] = where(decided, min(box.s_hi[m, ks], sub.terms.max_sinr[ks]), 1.0)
        weight = where(decided, sub.weight[m, ks], 0.0)
        u_lo, u_hi = log(s_lo), log(s_hi)
        r_lo, r_hi = weight * log1p(s_lo), weight * log1p(s_hi)
        # On a very short interval the quotient is all rounding, and the least slope is as good.
        wide = u_hi - u_lo > 1e-6
        rise = where(wide, r_hi - r_lo, weight * s_lo)
        work.chord[m, ks] = rise / where(wide, u_hi - u_lo, 1.0 + s_lo)
        work.u_lo[m, ks], work.u_hi[m, ks] = u_lo, u_hi
        work.r_lo[m, ks], work.r_hi[m, ks] = r_lo + flat, r_hi + flat


@hot_step
def draw_lines(sub: Subproblem, box: Box, work: Work) -> None:
    """Draw the lines of a box's relaxation, and give each candidate its noise."""
    box.envelope = 0
    for k in range(0, sub.cells, WIDTH):
        draw_chords(sub, box, work, block(k))
    if sub.outside:
        choose_offsets(sub, box, work)
        for k in outside_blocks(sub):
            draw_payments(sub, box, work, block(k))
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        for m in range(box.slots if box.envelope else 1):
            noise = sub.noise[m, ks]
            if sub.outside:
                noise += received(sub, m, work.fixed, ks)
            # Only an undecided cell's offsets can use up its noise, and its J is not used.
            noise = max(noise, 1e-15 * sub.noise[m, ks])
            if box.envelope:
                work.log_noise[m, ks] = log(noise)
            else:
                work.noise[ks] = noise


@hot_step
def start_slopes(sub: Subproblem, box: Box, work: Work, move_theta: bool) -> None:
    """Make the envelope users, and start each slope at its chord's or at its last tilt."""
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        if box.envelope:
            make_envelope_user(sub, box, work, k, move_theta)
        chord = work.chord[box.envelope, ks]
        work.slope[ks] = where((box.tilt[ks] > 0.0) & (chord > 0.0), box.tilt[ks], chord)


@hot_step
def price_interference(sub: Subproblem, box: Box, work: Work) -> None:
    """Set each envelope user's J at the point, and what one more unit of it costs its line."""
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        power = box.point[ks]
        work.variable[ks] = power - work.fixed[ks]
        work.free[ks] = where((power > box.p_lo[ks]) & (power < work.p_top[ks]), power, 0.0)
    for k in outside_blocks(sub):
        ks = block(k)
        power = box.point[ks]
        work.variable[ks] = power - work.fixed[ks]
        between = (power > box.p_lo[ks]) & (power < box.p_hi[ks])
        work.free[ks] = where(between, work.variable[ks], 0.0)
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        work.j_at[ks] = work.noise[ks] + received(sub, box.envelope, work.variable, ks)
        work.pi_at[ks] = work.slope[ks] / work.j_at[ks]


@hot_step
def inside_tangents(sub: Subproblem, box: Box, work: Work, ks: Block) -> tuple[Lanes, Lanes]:
    """A block's part of the relaxation at the point, and the most that it can add elsewhere."""
    power, price, slope = box.point[ks], sub.terms.price[ks], work.slope[ks]
    envelope = box.envelope
    chord = work.chord[envelope, ks]
    taken = weighted_sum(sub.outgoing[envelope], work.pi_at, sub.cells, ks)
    beta, cost, marginal_cost = slope - power * taken, price * power, price + taken
    if sub.outside:
        charge, inverse = 0.0 - sub.terms.payment[ks], 1.0 / (power + sub.terms.shift[ks])
        share = power * inverse
        beta -= charge * share
        cost += charge * log1p(power / sub.terms.shift[ks])
        marginal_cost += charge * (1.0 - share) * inverse
        work.charged[ks] = charge * share * share
    work.power_per_slope[ks] = 1.0 / marginal_cost
    best = clip(beta / price, box.p_lo[ks], work.p_top[ks])
    rise = where(slope > 0.0, beta * log(best / power) - price * (best - power), 0.0)
    u = log(power / work.j_at[ks])
    over, under = u - work.u_hi[envelope, ks], work.u_lo[envelope, ks] - u
    line = line_at(work, envelope, slope, u, ks)
    # The value is the chords'. A tilted line adds to that inside the interval, which is in doubt.
    value = min(line, work.r_hi[envelope, ks] + chord * over)
    work.rise[ks], work.bound_at[ks] = rise, value
    if envelope:
        highest, mean = compare_candidates(sub, box, work, u, ks)
        work.bound_at[ks] += highest - line
        value += mean - line
        line = highest
    violation = slope * max(over, 0.0) + least_sinr_price(box, work, ks) * max(under, 0.0)
    work.violation[ks] = where(chord > 0.0, violation, 0.0)
    tilted = next_slope(box, work, ks)
    box.tilt[ks] = where(tilted == chord, 0.0, tilted)
    return value - cost, rise + (line - value) + STEEP_ROUNDING * max(slope - chord, 0.0)


@hot_step
def advance_point(sub: Subproblem, box: Box, work: Work, scale: float) -> None:
    """Take the slopes and the point that steering.py proposes, within their limits."""
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        chord = work.chord[box.envelope, ks]
        work.slope[ks] = where((box.tilt[ks] > 0.0) & (chord > 0.0), box.tilt[ks], chord)
        box.point[ks] = clip(next_power(work, scale, ks), box.p_lo[ks], work.p_top[ks])
    for k in outside_blocks(sub):
        ks = block(k)
        power = next_power(work, scale, ks) - work.offset[ks]
        box.point[ks] = clip(power, box.p_lo[ks], box.p_hi[ks])


@hot_step
def chord_bound(sub: Subproblem, box: Box, work: Work, cutoff: float, smooth: bool) -> float:
    """Bound the objective on `box`, as tightly as it takes to compare it with `cutoff`."""
    draw_lines(sub, box, work)
    bound, several = HUGE, box.envelope > 0
    accuracy = tuning.RELAXATION_ACCURACY if smooth else tuning.KINKED_ACCURACY
    for iteration in range(tuning.ITERATIONS if several or smooth else tuning.KINKED_ITERATIONS):
        if iteration > 0:
            # Where a minimum SINR or the cap may bind, scaling fights the tilts.
            scale = common_scale(sub, box, work) if iteration > 1 and smooth else 1.0
            advance_point(sub, box, work, scale)
        if iteration == 0 or (several and iteration % tuning.STEPS_PER_THETA == 0):
            start_slopes(sub, box, work, iteration > 0)
        price_interference(sub, box, work)
        values = rises = violations = full(0.0)
        for k in range(0, sub.cells, WIDTH):
            part, rise = inside_tangents(sub, box, work, block(k))
            values, rises = values + part, rises + rise
            violations += work.violation[block(k)]
        for k in outside_blocks(sub):
            part, rise = outside_tangents(sub, box, work, block(k))
            values, rises = values + part, rises + rise
        value, rise = total(values), total(rises)
        if value + rise < HUGE:  # A NaN bounds nothing.
            found = bound_candidates(sub, box, work, value + rise) if several else value + rise
            bound = min(bound, found)
        doubt = rise + total(violations)
        if bound <= cutoff or doubt < accuracy * (value - cutoff):
            break
    return bound


@hot_step
def switch_on(sub: Subproblem, box: Box, work: Work, bound: float, cutoff: float) -> bool:
    """Raise the least SINR of undecided cells without which the bound would fall to `cutoff`."""
    raised = False
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        most, weight = full(-1.0), full(0.0)
        for m in range(box.slots):
            weight = where(work.most_gain[m, ks] > most, sub.weight[m, ks], weight)
            most = max(most, work.most_gain[m, ks])
        needed = most - (bound - cutoff)
        must = needed > max(tuning.ON_RATE * weight, 2.0 * OFF)
        if some(must):
            raised = True
            for m in range(box.slots):
                s_lo, rate = box.s_lo[m, ks], needed * DOWN / sub.weight[m, ks]
                least = expm1(clip(rate, full(0.0), full(GREATEST_RATE))) * DOWN
                box.s_lo[m, ks] = where(must, max(s_lo, least), s_lo)
                short = must & (work.most_gain[m, ks] < needed)
                box.candidate[m, ks] = where(short, -1.0, box.candidate[m, ks])
            box.point[ks] = where(must, box.p_hi[ks], box.point[ks])
    return raised
