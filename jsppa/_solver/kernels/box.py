"""The state of a branch-and-bound search: a box, and scratch space.

The last axis of every row runs over the columns of the subproblem.
"""

from jsppa._model.checks import Floats
from jsppa._solver.kernels.jit import hot_step, step
from jsppa._solver.kernels.lanes import WIDTH, block
from jsppa._solver.kernels.margins import DOWN, HUGE
from jsppa._solver.kernels.subproblem import Subproblem
from jsppa._solver.kernels.tables import BySlot, Row, Rows, Table, naming, tables


class Box(Rows):
    """A part of a subproblem's powers, users and SINRs."""

    bound: float
    slots: int  # the most candidates that any cell has
    envelope: int  # the envelope user's slot: 0 if no decided cell has a choice of users
    p_lo: Row  # the least power
    p_hi: Row  # the greatest power
    point: Row  # where the relaxation starts
    tilt: Row  # its slopes where they are tilted, else 0
    best_user: Row  # the best user at the point
    candidate: BySlot  # the user in the slot, or -1
    s_lo: BySlot  # that user's least SINR, should it be served
    s_hi: BySlot  # its greatest SINR
    j_lo: BySlot  # its least J
    theta: BySlot  # its weight in the envelope user


class Work(Rows):
    """Scratch space. The last slot is the envelope user's."""

    # Shrinking. A name that ends in _lo or _hi is a lower or an upper bound on the box.
    cost_lo: Row  # the marginal cost of the cell's power
    bend_lo: Row  # 1 / J + 1 / (J + p)
    bend_hi: Row
    share_lo: Row  # weight s / (2 + s)
    share_hi: Row
    # The relaxation.
    sinr_lo: Row  # the envelope user's interval of SINR
    sinr_hi: Row
    slope: Row  # that of the cell's line
    p_top: Row  # the greatest power that the relaxation may use
    undecided: Row  # 1 where the cell may be off, else 0
    held_back: Row  # the power over that which such a cell may send
    best_case: Row  # the most that it can gain by it
    fixed: Row  # the part of the power that counts as noise: a held power, or minus an offset
    noise: Row  # the envelope user's, with those parts
    variable: Row  # the rest of the power at the point
    free: Row  # the same where it is strictly between its limits, else 0
    j_at: Row  # J at the point
    pi_at: Row  # what one more unit of J costs the relaxation there
    bound_at: Row  # the bound on the cell's rate or payment at the point
    rise: Row  # what moving this power alone could still add
    reduced_cost: Row  # the relaxation's slope in ln p, where that is greatest
    violation: Row  # about what tilting its slope could still take off
    power_per_slope: Row  # 1 over the marginal cost of its power at the point
    charged: Row  # the part of its slope that goes to its charge
    # Outside cells.
    offset: Row  # the part of the cell's shift that its victims' noise covers
    inverse_offset: Row
    inverse_limit: Row  # for a cell inside: 1 over the most that one offset may add to its J
    span: Row  # the length of the interval of ln(p + offset)
    top_payment: Row  # the payment at the greatest power
    # Branching: the merit of each kind of split.
    by_rate: Row
    by_user: Row
    by_power: Row
    # For each candidate: shrinking.
    j_hi: BySlot
    pi_lo: BySlot  # the interference price: the rate lost to one more unit of J
    pi_hi: BySlot
    mutual: BySlot  # a lower bound on s sqrt(weight / (1 + s))
    root: BySlot  # a lower bound on the square root of J times the marginal cost of power
    # For each candidate: the relaxation.
    most_gain: BySlot  # in an undecided cell, the most that this user can gain
    secant: BySlot  # the least that a unit of undecided cells' interference adds to ln J
    u_lo: BySlot  # the interval of ln SINR
    u_hi: BySlot
    r_lo: BySlot  # the line over the rate, at those ends
    r_hi: BySlot
    chord: BySlot  # the slope of that line; 0 for an undecided cell
    log_noise: BySlot
    line: BySlot  # the line in use, at the point
    deficit: BySlot  # what the bound at the point loses if this user is served
    if_served: BySlot  # the least such bound so far
    # For each candidate: branching.
    sinr: BySlot  # at the last point evaluated
    rate: BySlot
    distance: BySlot  # from the leading candidate


as_box = naming(Box)
_as_work = naming(Work)

# A box has this many rows, and this many more for each slot.
SHARED_ROWS = Box.shared_rows
SLOT_ROWS = Box.slot_rows

_SLOTS = Box.places["slots"]
_WORK_SHARED_ROWS = Work.shared_rows
_WORK_SLOT_ROWS = Work.slot_rows


@step
def workspace(sub: Subproblem) -> Table:
    """The `Work` of one thread."""
    rows = _WORK_SHARED_ROWS + _WORK_SLOT_ROWS * (sub.users + 1)
    return _as_work(tables(1, rows, sub.width)[0])


@hot_step
def whole_box(sub: Subproblem, box: Box, point: Floats) -> None:
    """Make `box` the whole domain of a subproblem that was just loaded."""
    box.bound, box.slots = HUGE, sub.users
    for k in range(sub.width):
        box.p_lo[k], box.p_hi[k] = sub.terms.least[k], sub.terms.most[k]
        box.point[k], box.tilt[k] = point[k], 0.0
    for k in range(sub.first_outside):
        idle = True
        for m in range(sub.users):
            box.candidate[m, k] = m if sub.weight[m, k] > 0.0 else -1
            box.theta[m, k] = 1.0
            box.s_lo[m, k], box.s_hi[m, k] = sub.terms.min_sinr[k] * DOWN, 1e100
            idle &= sub.weight[m, k] == 0.0
        if idle:
            box.candidate[0, k] = 0.0


@hot_step
def copy_box(sub: Subproblem, source: Table | Floats, target: Table | Floats) -> None:
    """Copy one box over another. Either may be a plain array."""
    for row in range(SHARED_ROWS + SLOT_ROWS * int(source[_SLOTS])):
        for k in range(0, sub.width if row < SHARED_ROWS else sub.cells, WIDTH):
            target[row, block(k)] = source[row, block(k)]
