"""The state of a branch-and-bound search: a box, and scratch space.

The last axis of every array runs over the columns of the subproblem.
"""

from jsppa._model.checks import Floats
from jsppa._solver.kernels.jit import hot_step, step
from jsppa._solver.kernels.lanes import WIDTH, block
from jsppa._solver.kernels.subproblem import LEAST, MIN_SINR, MOST, Subproblem
from jsppa._solver.kernels.tables import Table, tables

# A box is an array. Its first rows hold notes; the interval of power; a point to start the
# relaxation from; its slopes where they are tilted, else 0; and the best user at the point.
NOTES, P_LO, P_HI, POINT, TILT, RIVAL = range(6)

# Each seat then has SEAT rows: the candidate in it, or -1; the interval of that user's SINR and its
# least J, should it be served; and its weight in the mixture. For seat m, add SEAT * m to these.
CANDIDATE, S_LO, S_HI, J_LO, THETA = range(6, 11)
SEAT = 5

# The notes are a bound on the box, the number of seats in use, and the seat of the mixture.
BOUND, SEATS, MIXED = (NOTES, 0), (NOTES, 1), (NOTES, 2)

HUGE, TINY = 1e300, 1e-300

# The ends of an interval are moved outwards by these factors, so that rounding never cuts it.
UP, DOWN = 1 + 1e-12, 1 - 1e-12

# The scratch table `each` is ``[seat, row, cell]``. Its last seat holds the mixture's means.
(
    J_HI,  # the greatest J
    PI_LO,  # bounds on the interference price: the rate lost to one more unit of J
    PI_HI,
    MUTUAL,  # a lower bound on s sqrt(weight / (1 + s))
    ROOT,  # and on the square root of J times the marginal cost of power
    MOST_GAIN,  # in an undecided cell, the most that this user can gain
    U_LO,  # the ends of the interval of ln SINR
    U_HI,
    R_LO,  # the rates there; for an undecided cell, both are its candidates' MOST_GAIN
    R_HI,
    CHORD,  # the slope between them; 0 for an undecided cell
    LOG_NOISE,
    DEFICIT,  # what the bound at the point loses if this user is served
    IF_SERVED,  # the least such bound so far
    SINR,  # at the last point evaluated
    RATE,
    SEAT_ROWS,
) = range(17)

# The scratch table `work` is ``[row, column]``. For an outside cell, read "payment" for "rate", and
# ln(p + OFFSET) for ln SINR.
(
    COST_LO,  # a lower bound on the marginal cost of the cell's power
    BEND_LO,  # bounds on 1 / J + 1 / (J + p)
    BEND_HI,
    SHARE_LO,  # and on weight s / (2 + s)
    SHARE_HI,
    SINR_LO,  # the mixture's interval
    SINR_HI,
    SLOPE,  # the slope in use
    SPAN,  # the length of an outside cell's interval
    OFFSET,  # the part of an outside cell's shift that its victims' noise covers
    TOP,  # the greatest power that the relaxation may use
    FIXED,  # the part of the power that counts as noise: a held power, or minus an offset
    NOISE,  # the mixture's, with those parts
    VARIABLE,  # the rest of the power at the point
    FREE,  # the same where it is strictly between its limits, else 0
    J_AT,  # J at the point
    PI_AT,  # what one more unit of J costs the relaxation there
    PLANE,  # the bound on the cell's rate at the point
    GAIN,  # what moving this power alone could still add
    VIOLATION,  # and about what tilting its slope could still take off
    NEXT_SLOPE,
    NEXT,  # the next power, per unit of slope
    CHARGED,  # the part of the slope that goes to the charge
    BY_RATE,  # the merit of each kind of split
    BY_USER,
    BY_POWER,
    WORK_ROWS,
) = range(27)


@step
def workspace(sub: Subproblem) -> tuple[Table, Table]:
    """`each` and `work`, for one thread."""
    return tables(sub.users + 1, SEAT_ROWS, sub.first_outside), tables(1, WORK_ROWS, sub.width)[0]


@hot_step
def seats(box: Table) -> int:
    """The most candidates that any cell has."""
    return int(box[SEATS])


@hot_step
def mixed_seat(box: Table) -> int:
    """Where the mixture sits: at 0 if no decided cell has a choice, since a user is its own."""
    return int(box[MIXED])


@hot_step
def whole_box(sub: Subproblem, box: Table) -> None:
    """Widen `box` to the whole domain of a subproblem that was just loaded. Its point stays."""
    for k in range(sub.width):
        box[P_LO, k], box[P_HI, k] = sub.terms[LEAST, k], sub.terms[MOST, k]
    box[SEATS] = sub.users
    for k in range(sub.first_outside):
        idle = True
        for m in range(sub.users):
            at = SEAT * m
            box[CANDIDATE + at, k], box[THETA + at, k] = m if sub.weight[m, k] > 0.0 else -1, 1.0
            box[S_LO + at, k], box[S_HI + at, k] = sub.terms[MIN_SINR, k] * DOWN, 1e100
            idle &= sub.weight[m, k] == 0.0
        if idle:
            box[CANDIDATE, k] = 0.0


@hot_step
def copy_box(sub: Subproblem, source: Table | Floats, target: Table | Floats) -> None:
    """Copy one box over another."""
    for row in range(CANDIDATE + SEAT * seats(source)):
        for k in range(0, sub.width if row < CANDIDATE else sub.cells, WIDTH):
            target[row, block(k)] = source[row, block(k)]
