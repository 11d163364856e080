"""The upper bound on a box. The proofs are in docs/subchannel.md, under "Bounding".

A cell that is surely on has its rate replaced by a line in ln SINR, which makes the objective
concave in ln p. Where it has several candidates, that is the SINR of their envelope user.
undecided.py bounds the cells that may be off, and outside.py those outside a cluster.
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
    exp,
    full,
    log,
    log1p,
    some,
    total,
    where,
)
from jsppa._solver.kernels.margins import DOWN, HUGE, STEEP_ROUNDING, UP, WIDEST_LOG
from jsppa._solver.kernels.outside import choose_offsets, draw_payments, outside_tangents
from jsppa._solver.kernels.steering import common_scale, least_sinr_price, next_power, next_slope
from jsppa._solver.kernels.subproblem import Subproblem, outside_blocks, received, weighted_sum
from jsppa._solver.kernels.undecided import bound_undecided, is_undecided


@hot_step
def draw_chords(sub: Subproblem, box: Box, work: Work, ks: Block) -> None:
    """Put a chord over each candidate's rate in a block. An undecided cell's lines are flat."""
    undecided = is_undecided(sub, box, ks)
    work.undecided[ks] = where(undecided, 1.0, 0.0)
    work.p_top[ks] = where(undecided, box.p_lo[ks], box.p_hi[ks])
    work.held_back[ks] = box.p_hi[ks] - work.p_top[ks]
    box.point[ks] = clip(box.point[ks], box.p_lo[ks], work.p_top[ks])
    work.best_case[ks] = flat = bound_undecided(sub, box, work, sub.terms.price[ks], ks)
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
    work.reduced_cost[ks] = where(slope > 0.0, beta - price * best, 0.0)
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
def chord_bound(
    sub: Subproblem, box: Box, work: Work, cutoff: float, smooth: bool
) -> tuple[float, float]:
    """Bound the objective on `box`, as tightly as it takes to compare it with `cutoff`.

    Returns the least bound, and that of the last relaxation, which `work` then describes.
    """
    draw_lines(sub, box, work)
    bound = last = HUGE
    several = box.envelope > 0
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
        last = value + rise if value + rise < HUGE else HUGE  # A NaN bounds nothing.
        if last < HUGE:
            bound = min(bound, bound_candidates(sub, box, work, last) if several else last)
        doubt = rise + total(violations)
        if bound <= cutoff or doubt < accuracy * (value - cutoff):
            break
    return bound, last


@hot_step
def tighten_powers(sub: Subproblem, box: Box, work: Work, excess: float) -> bool:
    """Cut off the powers at which the last relaxation loses `excess`. Says if there were any."""
    cut = False
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        reduced_cost, p_lo, p_hi = work.reduced_cost[ks], box.p_lo[ks], box.p_hi[ks]
        factor = exp(clip(-excess / reduced_cost, full(-WIDEST_LOG), full(WIDEST_LOG)))
        new_lo = where(reduced_cost > 0.0, max(p_lo, p_hi * factor * DOWN), p_lo)
        new_hi = where(reduced_cost < 0.0, min(p_hi, p_lo * factor * UP), p_hi)
        box.p_lo[ks], box.p_hi[ks] = new_lo, new_hi
        cut |= some((new_lo > p_lo) | (new_hi < p_hi))
    return cut
