"""The upper bound on a box. The proofs are in docs/method.md, under "Bounding".

A cell that is surely on has its rate replaced by a line in ln SINR, which makes the objective
concave in ln p. Where it has several candidates, that is the SINR of their mixture.
An undecided cell, one that may be off, interferes with its least power, and counts the most that
any candidate could gain by more.
An outside cell's payment is replaced by a line in ln(p + offset).
"""

from jsppa._solver.kernels.box import Box, Work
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
from jsppa._solver.kernels.margins import DOWN, HUGE, TINY
from jsppa._solver.kernels.mixture import bound_candidates, compare_candidates, line_at, mix
from jsppa._solver.kernels.subproblem import Subproblem, outside_blocks, received, weighted_sum

# Where the relaxation is over the cutoff, it is solved only to this share of its excess.
_ACCURACY = 0.4

# The most iterations on a box, after which a split does more. A floor or a cap needs more.
_ITERATIONS, _KINKED_ITERATIONS = 8, 25

# The point takes this many steps for each of θ, whose step costs as much as two of them.
_MIX_EVERY = 3

# The offsets may take this share of a user's noise: the rest keeps its logarithm moderate.
_OFFSET_SHARE = 0.999

# A cell is undecided if no candidate's least SINR is over NEARLY_OFF, or over WIDE times the
# greatest SINR; if that is under LINEAR; or if one's least is under OFF, which limits ln p's range.
_NEARLY_OFF, _WIDE, _LINEAR, OFF = 1e-2, 1e-3, 1e-7, 1e-20

# A cell is switched on only if it must carry this many nats: with fewer it would stay undecided.
_ON_RATE = 0.02

# A tilted slope stays over this share of its chord's, and under this many times the greatest
# weight. Else the iteration swings. Likewise, a charge leaves at least the last share of a slope.
_FLATTEST, _STEEPEST, _UNCHARGED = 1e-4, 10.0, 0.2


@hot_step
def undecided_gain(
    sub: Subproblem, box: Box, weight: Lanes, j_lo: Lanes, s_hi: Lanes, ks: Block
) -> Lanes:
    """The greatest rate less the cost of going above the least power, were J at its least."""
    p_lo, price = box.p_lo[ks], sub.terms.price[ks]
    top = max(p_lo, min(box.p_hi[ks], s_hi * j_lo))
    if not sub.outside:
        best = clip(weight / (price + TINY) - j_lo, p_lo, top)
        return weight * log1p(min(best / j_lo, s_hi)) - price * (best - p_lo)
    # The derivative has the sign of -(price p² + b p + c), so the best is p_lo or the upper root.
    charge, shift = 0.0 - sub.terms.payment[ks], sub.terms.shift[ks]
    b = price * (j_lo + shift) - weight + charge
    c = (price * j_lo - weight) * shift + charge * j_lo
    root = sqrt(max(full(0.0), b * b - 4.0 * price * c))
    root = where(b < 0.0, (root - b) / (2.0 * price + TINY), -2.0 * c / (root + b + TINY))
    best = clip(root, p_lo, top)
    cost = price * (best - p_lo) + charge * log1p((best - p_lo) / (p_lo + shift))
    at_best = weight * log1p(min(best / j_lo, s_hi)) - cost
    return max(at_best, weight * log1p(min(p_lo / j_lo, s_hi)))


@hot_step
def is_undecided(sub: Subproblem, box: Box, ks: Block) -> Lanes:
    """Where a chord is of no use: down to a SINR near 0, or where the rate is all but linear."""
    least, surest, most = full(HUGE), full(0.0), full(0.0)
    for m in range(box.seats):
        allowed, s_lo = box.candidate[m, ks] >= 0.0, box.s_lo[m, ks]
        least = where(allowed, min(least, s_lo), least)
        surest = where(allowed, max(surest, s_lo), surest)
        most = where(allowed, max(most, box.s_hi[m, ks]), most)
    most = min(most, sub.max_sinr)
    return (surest <= min(most * _WIDE, _NEARLY_OFF)) | (most < _LINEAR) | (least < OFF)


@hot_step
def draw_chords(sub: Subproblem, box: Box, work: Work, ks: Block) -> None:
    """Put a chord over each candidate's rate in a block, or leave its cell undecided."""
    undecided, p_lo, most_gain = is_undecided(sub, box, ks), box.p_lo[ks], full(0.0)
    work.top[ks] = where(undecided, p_lo, box.p_hi[ks])
    box.point[ks] = clip(box.point[ks], p_lo, work.top[ks])
    for m in range(box.seats):
        counts = undecided & (box.candidate[m, ks] >= 0.0)
        work.most_gain[m, ks] = -1.0
        if some(counts):
            j_lo, s_hi = box.j_lo[m, ks], min(box.s_hi[m, ks], sub.max_sinr)
            gain = undecided_gain(sub, box, sub.weight[m, ks], j_lo, s_hi, ks)
            # In this order, a NaN counts as HUGE.
            work.most_gain[m, ks] = gain = where(counts, min(HUGE, gain), -1.0)
            most_gain = max(most_gain, gain)
    for m in range(box.seats - 1, -1, -1):
        decided = where(undecided, -1.0, box.candidate[m, ks]) >= 0.0
        work.u_lo[m, ks] = work.u_hi[m, ks] = work.chord[m, ks] = 0.0
        work.r_lo[m, ks] = work.r_hi[m, ks] = most_gain
        work.if_served[m, ks] = HUGE
        if m and not some(decided):
            continue
        box.mixed = sub.users if m else box.mixed
        s_lo = work.sinr_lo[ks] = where(decided, min(box.s_lo[m, ks], sub.max_sinr), 1.0)
        s_hi = work.sinr_hi[ks] = where(decided, min(box.s_hi[m, ks], sub.max_sinr), 1.0)
        weight = where(decided, sub.weight[m, ks], 0.0)
        u_lo, u_hi, r_lo, r_hi = log(s_lo), log(s_hi), weight * log1p(s_lo), weight * log1p(s_hi)
        # On a very short interval the quotient is all rounding, and the least slope is as good.
        wide = u_hi - u_lo > 1e-6
        rise, run = where(wide, r_hi - r_lo, weight * s_lo), where(wide, u_hi - u_lo, 1.0 + s_lo)
        work.chord[m, ks] = rise / run
        work.u_lo[m, ks], work.u_hi[m, ks] = u_lo, u_hi
        work.r_lo[m, ks], work.r_hi[m, ks] = r_lo + most_gain, r_hi + most_gain


@hot_step
def share_noise(sub: Subproblem, box: Box, work: Work) -> None:
    """Find offsets, up to the shifts, whose interference is within each decided user's noise.

    Cells whose power the relaxation cannot move count as noise. Each victim caps the offsets' terms
    at one level. Their sum is concave in it, so Newton's steps from 0 stay within the noise.
    """
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        work.fixed[ks] = where(work.top[ks] <= box.p_lo[ks], box.p_lo[ks], 0.0)
    for n in outside_blocks(sub):
        work.offset[block(n)] = 1.0 / sub.terms.shift[block(n)]
    for m in range(box.seats if box.mixed else 1):
        for k in range(0, sub.cells, WIDTH):
            ks = block(k)
            noise = sub.noise[m, ks]
            for n in range(sub.cells):
                noise += sub.incoming[m, n, ks] * work.fixed[n]
            noise *= _OFFSET_SHARE
            level = noise / sub.outside
            for _ in range(2):
                below = capped = full(0.0)
                for n in range(sub.first_outside, sub.first_outside + sub.outside):
                    term = sub.incoming[m, n, ks] * sub.terms.shift[n]
                    below += where(term <= level, term, 0.0)
                    capped += where(term <= level, 0.0, 1.0)
                level = where(capped > 0.0, (noise - below) / capped, HUGE)
            victim = (work.chord[m, ks] > 0.0) & (box.candidate[m, ks] >= 0.0)
            work.pi_at[ks] = where(victim, 1.0 / max(level, TINY), 0.0)
        for n in outside_blocks(sub):
            ns = block(n)
            inverse = work.offset[ns]
            for k in range(sub.cells):
                inverse = max(inverse, sub.outgoing[m, k, ns] * work.pi_at[k])
            work.offset[ns] = inverse
    for n in outside_blocks(sub):
        ns = block(n)
        work.offset[ns] = min(1.0 / work.offset[ns], sub.terms.shift[ns])
        work.fixed[ns] = 0.0 - work.offset[ns]


@hot_step
def draw_payments(sub: Subproblem, box: Box, work: Work, ks: Block) -> None:
    """Put a chord over each payment of a block of outside cells. It is exact at a full offset."""
    p_lo, p_hi = box.p_lo[ks], box.p_hi[ks]
    payment, shift, offset = sub.terms.payment[ks], sub.terms.shift[ks], work.offset[ks]
    width, rise = log1p((p_hi - p_lo) / (p_lo + offset)), log1p((p_hi - p_lo) / (p_lo + shift))
    work.slope[ks] = payment * where(width > 0.0, rise / width, 0.0)
    work.span[ks], work.top[ks] = width, payment * log1p(p_hi / shift)
    box.point[ks] = clip(box.point[ks], p_lo, p_hi)


@hot_step
def price_interference(sub: Subproblem, box: Box, work: Work) -> float:
    """Set J and its price at the point, and return the factor by which to scale all free powers.

    Where interference swamps noise, the objective is nearly flat along that scaling, and the
    plain iteration crawls. The factor is Newton's step, less the part that the iteration takes.
    """
    ascent = curvature = weight = full(0.0)
    mixed = box.mixed
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        power = box.point[ks]
        work.variable[ks] = power - work.fixed[ks]
        work.free[ks] = where((power > box.p_lo[ks]) & (power < work.top[ks]), power, 0.0)
    for k in outside_blocks(sub):
        ks = block(k)
        power = box.point[ks]
        free = (power > box.p_lo[ks]) & (power < box.p_hi[ks])
        work.variable[ks] = power - work.fixed[ks]
        work.free[ks] = where(free, work.variable[ks], 0.0)
        weight += where(free, work.slope[ks], 0.0)
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        j = work.noise[ks] + received(sub, mixed, work.variable, ks)
        slope, inverse, cost = work.slope[ks], 1.0 / j, sub.terms.price[ks] * work.free[ks]
        work.j_at[ks], work.pi_at[ks] = j, slope * inverse
        share = received(sub, mixed, work.free, ks) * inverse
        weight += where(work.free[ks] > 0.0, slope, 0.0)
        ascent -= slope * share + cost
        curvature += slope * share * (1.0 - share) + cost
        if sub.outside:
            share = work.free[ks] / (work.free[ks] + sub.terms.shift[ks])
            ascent += sub.terms.payment[ks] * share
            curvature -= sub.terms.payment[ks] * share * (1.0 - share)
    newton = 1 / (total(curvature) + TINY) - 1 / (total(weight) + TINY)
    half = max(-0.4, min(0.4, 0.5 * total(ascent + weight) * newton))
    return (1 + half) / (1 - half)


@hot_step
def rate_taken(sub: Subproblem, mixed: int, work: Work, ks: Block) -> Lanes:
    """What a unit of each cell's power takes from the others' lines, at the point."""
    return weighted_sum(sub.outgoing[mixed], work.pi_at, sub.cells, ks)


@hot_step
def inside_tangents(
    sub: Subproblem, box: Box, work: Work, scale: float, ks: Block
) -> tuple[Lanes, Lanes]:
    """A block's part of the relaxation at the point, and the most that it can add elsewhere."""
    power, price, slope = box.point[ks], sub.terms.price[ks], work.slope[ks]
    mixed = box.mixed
    chord, taken = work.chord[mixed, ks], rate_taken(sub, mixed, work, ks)
    net_slope, cost, marginal = slope - power * taken, price * power, price + taken
    work.charged[ks] = 0.0
    if sub.outside:
        charge, inverse = 0.0 - sub.terms.payment[ks], 1.0 / (power + sub.terms.shift[ks])
        share = power * inverse
        net_slope -= charge * share
        cost += charge * log1p(power / sub.terms.shift[ks])
        marginal += charge * (1.0 - share) * inverse
        work.charged[ks] = charge * share * share
    best = clip(net_slope / price, box.p_lo[ks], work.top[ks])
    rise = where(slope > 0.0, net_slope * log(best / power) - price * (best - power), 0.0)
    u = log(power / work.j_at[ks])
    over, under = u - work.u_hi[mixed, ks], work.u_lo[mixed, ks] - u
    plane = line_at(work, mixed, slope, u, ks)
    # The value is the chords'. A tilted line adds to that inside the interval, which is in doubt.
    value = min(plane, work.r_hi[mixed, ks] + chord * over)
    work.gain[ks], work.plane[ks] = rise, value
    if mixed:
        top, mean = compare_candidates(sub, box, work, u, ks)
        work.plane[ks] += top - plane
        value, plane = value + mean - plane, top
    violation = slope * max(over, 0.0) + max(slope, 1.0) * max(under, 0.0)
    work.violation[ks] = where(chord > 0.0, violation, 0.0)
    propose(box, work, chord, 1.0 / marginal, scale, ks)
    # A line may be far steeper than any rate, so it has a rounding margin of its own.
    return value - cost, rise + (plane - value) + 1e-10 * max(slope - chord, 0.0)


@hot_step
def propose(box: Box, work: Work, chord: Lanes, level: Lanes, scale: float, ks: Block) -> None:
    """Propose the next point, and tilt the slopes where its SINRs would leave their intervals."""
    slope = work.slope[ks]
    net_slope = max(slope - work.charged[ks], _UNCHARGED * slope)
    per_sinr = net_slope * work.j_at[ks] / clip(net_slope * level, box.p_lo[ks], work.top[ks])
    flatter = clip(per_sinr * work.sinr_hi[ks] + (slope - net_slope), _FLATTEST * chord, chord)
    steeper = min(per_sinr * work.sinr_lo[ks] + (slope - net_slope), _STEEPEST)
    work.next_slope[ks] = tilted = where((steeper > chord) & (chord > 0.0), steeper, flatter)
    box.tilt[ks] = where(tilted == chord, 0.0, tilted)
    work.next[ks] = level * where(work.free[ks] > 0.0, scale, 1.0)


@hot_step
def outside_tangents(
    sub: Subproblem, box: Box, work: Work, scale: float, ks: Block
) -> tuple[Lanes, Lanes]:
    """As `inside_tangents`, for outside cells."""
    slope, offset = work.slope[ks], work.offset[ks]
    taken = rate_taken(sub, box.mixed, work, ks)
    shifted = box.point[ks] + offset
    below_top = log1p((box.p_hi[ks] - box.point[ks]) / shifted)
    net_slope = slope - shifted * taken
    rise = net_slope * where(net_slope > 0.0, below_top, below_top - work.span[ks])
    work.gain[ks], work.plane[ks] = rise, work.top[ks] - slope * below_top
    work.next[ks] = slope / (taken + TINY) * where(work.free[ks] > 0.0, scale, 1.0) - offset
    return work.plane[ks], rise


@hot_step
def advance_point(sub: Subproblem, box: Box, work: Work) -> None:
    """Move to the proposed point, with the proposed slopes."""
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        work.slope[ks] = slope = work.next_slope[ks]
        wish = max(slope - work.charged[ks], _UNCHARGED * slope) * work.next[ks]
        box.point[ks] = clip(wish, box.p_lo[ks], work.top[ks])
    for k in outside_blocks(sub):
        ks = block(k)
        box.point[ks] = clip(work.next[ks], box.p_lo[ks], box.p_hi[ks])


@hot_step
def relax(sub: Subproblem, box: Box, work: Work) -> None:
    """Draw the lines of a box's relaxation, and give each candidate its noise."""
    box.mixed = 0
    for k in range(0, sub.cells, WIDTH):
        draw_chords(sub, box, work, block(k))
    if sub.outside:
        share_noise(sub, box, work)
        for k in outside_blocks(sub):
            draw_payments(sub, box, work, block(k))
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        for m in range(box.seats if box.mixed else 1):
            noise = sub.noise[m, ks]
            if sub.outside:
                noise += received(sub, m, work.fixed, ks)
            # Only an undecided cell's offsets can use up its noise, and its J is not used.
            work.noise[ks] = max(noise, 1e-15 * sub.noise[m, ks])
            if box.mixed:
                work.log_noise[m, ks] = log(work.noise[ks])


@hot_step
def choose_slopes(sub: Subproblem, box: Box, work: Work, move: bool) -> None:
    """Mix the candidates, and start each slope at the mixture's chord or at its last tilt."""
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        if box.mixed:
            mix(sub, box, work, k, move)
        chord = work.chord[box.mixed, ks]
        work.slope[ks] = where((box.tilt[ks] > 0.0) & (chord > 0.0), box.tilt[ks], chord)


@hot_step
def chord_bound(sub: Subproblem, box: Box, work: Work, cutoff: float, smooth: bool) -> float:
    """Bound the objective on `box`, as tightly as it takes to compare it with `cutoff`."""
    relax(sub, box, work)
    bound, mixing = HUGE, box.mixed > 0
    for iteration in range(_ITERATIONS if mixing or smooth else _KINKED_ITERATIONS):
        if iteration:
            advance_point(sub, box, work)
        if iteration == 0 or (mixing and iteration % _MIX_EVERY == 0):
            choose_slopes(sub, box, work, iteration > 0)
        scale = price_interference(sub, box, work)
        # Where a floor or the cap may bind, that step fights the tilts, and the iteration swings.
        scale = scale if iteration and smooth else 1.0
        values = gains = violations = full(0.0)
        for k in range(0, sub.cells, WIDTH):
            part, rise = inside_tangents(sub, box, work, scale, block(k))
            values, gains = values + part, gains + rise
            violations += work.violation[block(k)]
        for k in outside_blocks(sub):
            part, rise = outside_tangents(sub, box, work, scale, block(k))
            values, gains = values + part, gains + rise
        value, gain = total(values), total(gains)
        if value + gain < HUGE:  # A NaN bounds nothing.
            found = bound_candidates(sub, box, work, value + gain) if mixing else value + gain
            bound = min(bound, found)
        if bound <= cutoff or gain + total(violations) < _ACCURACY * (value - cutoff):
            break
    return bound


@hot_step
def switch_on(sub: Subproblem, box: Box, work: Work, bound: float, cutoff: float) -> bool:
    """Raise the least SINR of undecided cells without which the bound would fall to `cutoff`."""
    raised = False
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        most, weight = full(-1.0), full(0.0)
        for m in range(box.seats):
            weight = where(work.most_gain[m, ks] > most, sub.weight[m, ks], weight)
            most = max(most, work.most_gain[m, ks])
        needed = most - (bound - cutoff)
        must = needed > max(_ON_RATE * weight, 2.0 * OFF)
        if some(must):
            raised = True
            for m in range(box.seats):
                s_lo, rate = box.s_lo[m, ks], needed * DOWN / sub.weight[m, ks]
                least = expm1(clip(rate, full(0.0), full(80.0))) * DOWN
                box.s_lo[m, ks] = where(must, max(s_lo, least), s_lo)
                short = must & (work.most_gain[m, ks] < needed)
                box.candidate[m, ks] = where(short, -1.0, box.candidate[m, ks])
            box.point[ks] = where(must, box.p_hi[ks], box.point[ks])
    return raised
