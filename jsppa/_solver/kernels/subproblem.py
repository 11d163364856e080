"""What one search maximises: a cluster of cells on one subchannel, at fixed prices.

    Σ_k max_m weight ln(1 + SINR) - price · p + Σ_n payment ln(1 + p_n / shift)

User m of cell k has the SINR p_k / J, where J = noise[m, k] + Σ_n incoming[m, n, k] p_n. The
cluster's own cells come first, and their payments are charges: 0 or less. The cells outside it that
it hears come next, from a new block of lanes. They have no users, and their payments are 0 or more.
A whole subchannel is a cluster with no outside and no payments.

The last axis of each array runs over those columns. A cell with nobody to serve, like the padding,
has no power and users of weight 0.
"""

from typing import NamedTuple

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.jit import hot_step, step
from jsppa._solver.kernels.lanes import WIDTH, Block, Lanes, block, full, log, padded, sqrt
from jsppa._solver.kernels.tables import Row, Rows, Table, naming, tables

# In logarithms, a gain counts as at least this share of the noise, so that they stay finite. All
# together then add under 1e-13 to J, which the margin covers.
_FAINTEST = 1e-20


class Clusters(NamedTuple):
    """Subproblems of one network, as Python holds them. Arrays are ``[subproblem, column]``."""

    cells: int  # the most that any has inside
    outside: int  # and outside
    subchannel: Ints  # [subproblem]
    members: Ints  # the network's cell, or -1
    price: Floats
    least: Floats  # the limits on the powers
    most: Floats
    min_sinr: Floats
    max_sinr: Floats  # the cap of each link
    payment: Floats
    shift: Floats


class Terms(Rows):
    """Those of one subproblem."""

    price: Row
    least: Row
    most: Row
    min_sinr: Row
    max_sinr: Row
    payment: Row
    shift: Row


_as_terms = naming(Terms)
_TERM_ROWS = Terms.shared_rows


class Gains(NamedTuple):
    """A network, with the axes of `Problem`. Local search has the subchannel last, if any."""

    gain: Floats
    weights: Floats
    max_sinr: float


class Subproblem(NamedTuple):
    """One of them, laid out for the kernels.

    The search moves each cell's users from slot to slot, so that its candidates come first. One
    more slot, the last, is for the candidates' envelope user.
    """

    cells: int
    outside: int
    first_outside: int  # its column
    columns: int  # up to the last that is in use
    width: int  # with the padding
    users: int
    capped: bool  # whether any cell has a cap on its SINR
    minimums: bool  # whether any cell has a least SINR
    incoming: Table  # [slot, bs, cell] cross gain over own gain
    outgoing: Table  # [slot, cell, bs] the same numbers, with the lanes over base stations
    logs: Table  # the logarithms of incoming
    root_incoming: Table  # the square roots of incoming and of outgoing
    root_outgoing: Table
    noise: Table  # [slot, cell] noise over own gain
    weight: Table  # [slot, cell]
    user: Table  # [slot, cell] the user in that slot
    terms: Terms


@step
def new_subproblem(gains: Gains, clusters: Clusters, capped: bool, minimums: bool) -> Subproblem:
    """Room for any of these clusters."""
    cells, outside = clusters.cells, clusters.outside
    slots, inner = gains.weights.shape[1] + 1, padded(cells)
    width = inner + padded(outside)
    return Subproblem(
        cells,
        outside,
        inner,
        inner + outside if outside else cells,
        width,
        slots - 1,
        capped,
        minimums,
        tables(slots, width, inner),
        tables(slots, inner, width),
        tables(slots, width, inner),
        tables(slots, inner, inner),
        tables(slots, cells, inner),
        tables(1, slots, inner)[0],
        tables(1, slots, inner)[0],
        tables(1, slots, inner)[0],
        _as_terms(tables(1, _TERM_ROWS, width)[0]),
    )


@hot_step
def outside_blocks(sub: Subproblem) -> range:
    """The first column of each block of outside cells."""
    return range(sub.first_outside, sub.first_outside + sub.outside, WIDTH)


@hot_step
def weighted_sum(rows: Table, factors: Table, count: int, ks: Block) -> Lanes:
    """Of the first `count` rows, and perhaps one of padding. Two sums at once halve the wait."""
    even = odd = full(0.0)
    for n in range(0, count, 2):
        even += rows[n, ks] * factors[n]
        odd += rows[n + 1, ks] * factors[n + 1]
    return even + odd


@hot_step
def received(sub: Subproblem, slot: int, power: Table, ks: Block) -> Lanes:
    """The interference at one user of each cell of a block."""
    return weighted_sum(sub.incoming[slot], power, sub.columns, ks)


@step
def load(sub: Subproblem, gains: Gains, clusters: Clusters, c: int) -> None:
    """Fill `sub` with the cluster `c`, with user m in slot m."""
    terms, members, subchannel = sub.terms, clusters.members[c], clusters.subchannel[c]
    for n in range(len(members)):
        terms.least[n], terms.most[n] = clusters.least[c, n], clusters.most[c, n]
        terms.min_sinr[n], terms.max_sinr[n] = clusters.min_sinr[c, n], clusters.max_sinr[c, n]
        terms.price[n] = clusters.price[c, n]
        terms.payment[n], terms.shift[n] = clusters.payment[c, n], clusters.shift[c, n]
    for m in range(sub.users):
        for k in range(sub.first_outside):
            sub.noise[m, k], sub.weight[m, k], sub.user[m, k] = 1.0, 0.0, m
        for k in range(sub.cells):
            cell = members[k]
            useful = cell >= 0 and gains.gain[subchannel, cell, m, cell] > 0.0
            if useful:
                # A link that only has to meet its minimum still needs a slope to be priced by.
                least = 1e-15 if terms.min_sinr[k] > 0.0 else 0.0
                sub.noise[m, k] = 1.0 / gains.gain[subchannel, cell, m, cell]
                sub.weight[m, k] = max(gains.weights[cell, m], least)
            for n in range(sub.columns):
                counts = useful and n != k and members[n] >= 0
                heard = gains.gain[subchannel, cell, m, members[n]] if counts else 0.0
                sub.incoming[m, n, k] = sub.outgoing[m, k, n] = heard * sub.noise[m, k]
        for k in range(0, sub.cells, WIDTH):
            ks = block(k)
            for n in range(sub.cells):
                sub.root_incoming[m, n, ks] = sqrt(sub.incoming[m, n, ks])
                sub.root_outgoing[m, n, ks] = sqrt(sub.outgoing[m, n, ks])
            for n in range(sub.columns if sub.users > 1 else 0):
                sub.logs[m, n, ks] = log(max(sub.incoming[m, n, ks], _FAINTEST * sub.noise[m, ks]))
