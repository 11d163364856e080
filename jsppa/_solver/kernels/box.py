"""The state of a branch-and-bound search: a box, and scratch space.

The last axis of every row runs over the columns of the subproblem.
"""

from jsppa._model.checks import Floats
from jsppa._solver.kernels.jit import hot_step, step
from jsppa._solver.kernels.lanes import WIDTH, block
from jsppa._solver.kernels.margins import DOWN, HUGE
from jsppa._solver.kernels.subproblem import Subproblem
from jsppa._solver.kernels.tables import BySeat, Row, Rows, Table, naming, tables


class Box(Rows):
    """A part of a subproblem's powers, users and SINRs."""

    bound: float
    seats: int  # the most candidates that any cell has
    mixed: int  # the mixture's seat: 0 if no decided cell has a choice, since a user is its own
    p_lo: Row  # the interval of power
    p_hi: Row
    point: Row  # where the relaxation starts
    tilt: Row  # its slopes where they are tilted, else 0
    rival: Row  # the best user at the point
    candidate: BySeat  # the user in the seat, or -1
    s_lo: BySeat  # the interval of that user's SINR and its least J, should it be served
    s_hi: BySeat
    j_lo: BySeat
    theta: BySeat  # its weight in the mixture


class Work(Rows):
    """Scratch space. The last seat holds the mixture's means.

    For an outside cell, read "payment" for "rate", and ln(p + offset) for ln SINR.
    """

    cost_lo: Row  # a lower bound on the marginal cost of the cell's power
    bend_lo: Row  # bounds on 1 / J + 1 / (J + p)
    bend_hi: Row
    share_lo: Row  # and on weight s / (2 + s)
    share_hi: Row
    sinr_lo: Row  # the mixture's interval
    sinr_hi: Row
    slope: Row  # the slope in use
    span: Row  # the length of an outside cell's interval
    offset: Row  # the part of an outside cell's shift that its victims' noise covers
    top: Row  # the greatest power that the relaxation may use
    fixed: Row  # the part of the power that counts as noise: a held power, or minus an offset
    noise: Row  # the mixture's, with those parts
    variable: Row  # the rest of the power at the point
    free: Row  # the same where it is strictly between its limits, else 0
    j_at: Row  # J at the point
    pi_at: Row  # what one more unit of J costs the relaxation there
    plane: Row  # the bound on the cell's rate at the point
    gain: Row  # what moving this power alone could still add
    violation: Row  # and about what tilting its slope could still take off
    next_slope: Row
    next: Row  # the next power, per unit of slope
    charged: Row  # the part of the slope that goes to the charge
    by_rate: Row  # the merit of each kind of split
    by_user: Row
    by_power: Row
    j_hi: BySeat  # the greatest J
    pi_lo: BySeat  # bounds on the interference price: the rate lost to one more unit of J
    pi_hi: BySeat
    mutual: BySeat  # a lower bound on s sqrt(weight / (1 + s))
    root: BySeat  # and on the square root of J times the marginal cost of power
    most_gain: BySeat  # in an undecided cell, the most that this user can gain
    u_lo: BySeat  # the ends of the interval of ln SINR
    u_hi: BySeat
    r_lo: BySeat  # the rates there; for an undecided cell, both are its candidates' most gain
    r_hi: BySeat
    chord: BySeat  # the slope between them; 0 for an undecided cell
    log_noise: BySeat
    deficit: BySeat  # what the bound at the point loses if this user is served
    if_served: BySeat  # the least such bound so far
    sinr: BySeat  # at the last point evaluated
    rate: BySeat


as_box, _as_work = naming(Box), naming(Work)
FIRST_SEAT, SEAT_ROWS = Box.first_seat, Box.seat_rows
_SEATS, _WORK_ROWS = Box.places["seats"], (Work.first_seat, Work.seat_rows)


@step
def workspace(sub: Subproblem) -> Table:
    """The `Work` of one thread."""
    return _as_work(tables(1, _WORK_ROWS[0] + _WORK_ROWS[1] * (sub.users + 1), sub.width)[0])


@hot_step
def whole_box(sub: Subproblem, box: Box, point: Floats) -> None:
    """Make `box` the whole domain of a subproblem that was just loaded."""
    box.bound, box.seats = HUGE, sub.users
    for k in range(sub.width):
        box.p_lo[k], box.p_hi[k] = sub.terms.least[k], sub.terms.most[k]
        box.point[k], box.tilt[k] = point[k], 0.0
    for k in range(sub.first_outside):
        idle = True
        for m in range(sub.users):
            box.candidate[m, k], box.theta[m, k] = m if sub.weight[m, k] > 0.0 else -1, 1.0
            box.s_lo[m, k], box.s_hi[m, k] = sub.terms.min_sinr[k] * DOWN, 1e100
            idle &= sub.weight[m, k] == 0.0
        if idle:
            box.candidate[0, k] = 0.0


@hot_step
def copy_box(sub: Subproblem, source: Table | Floats, target: Table | Floats) -> None:
    """Copy one box over another. Either may be a plain array."""
    for row in range(FIRST_SEAT + SEAT_ROWS * int(source[_SEATS])):
        for k in range(0, sub.width if row < FIRST_SEAT else sub.cells, WIDTH):
            target[row, block(k)] = source[row, block(k)]
