"""How much work goes into one batch of a search. Any choice keeps the bounds valid.

Batches are counted in nodes, never in seconds or threads, so every run takes the same steps.
"""

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels import tuning
from jsppa._solver.kernels.lanes import WIDTH
from jsppa._solver.kernels.subproblem import Clusters, Gains
from jsppa._solver.problem import Domain, Flags, Problem

# The work in a batch, in nodes times their cost: about a tenth of a second on one core.
BATCH_WORK = 4.5e7

# A column's own work in a node is as much as meeting this many users.
_COLUMN_COST = 20

# The open boxes of a search may take this many bytes.
POOL_BYTES = 100e6

# The open branches of a tree may take this many.
TREE_BYTES = 200e6

# Each takes about this many for its Python objects,
BRANCH_BYTES = 2000

# and holds about this many arrays of the size of an allocation.
BRANCH_ARRAYS = 8

# With cuts, it holds about this many more, in the columns that it inherits.
INHERITED_ARRAYS = 50

# A dive, which is a depth-first search of one box, hands its open boxes back after this many nodes.
DIVE_NODES = 1500

# It does so at this depth too.
_DEPTH = 64

# Or sooner, if its stack would take more bytes than this.
_STACK_BYTES = 25_000_000

# Dives grow by a node for this many that the search has taken, which keeps the pool small.
_DIVE_GROWTH = 2000

# Clusters ignore minimum SINRs, so there only this search lowers the bound. While the pool has
# room, dives this short make it nearly best-first, which leaves far less gap at a time limit.
_SHORT_DIVE = 16

# A batch has room for at least this many dives, so that threads finish it at about the same time.
_LEAST_DIVES = 16

# Waking a thread takes as long as this many nodes do.
_WAKING_NODES = 200

# On discrete levels, a node costs this much for each user of each option.
_OPTION_COST = 2.5

# A batch has at least this many tasks, so that threads finish it at about the same time.
_LEAST_TASKS = 4

# Propagation makes another pass while some interval of power shrinks to this share of its length.
_PROPAGATION_PROGRESS = 0.9

# It makes at most this many, after which a split does more.
PROPAGATIONS = 5

# A need under this share of a link's rate gets no cuts, whose weights would swamp the others.
_LEAST_NEED = 1e-4

# A step of the enumerating oracle has this many nodes for each choice, which finishes most,
_CHOICE_NODES = 20

# and this many more.
_STEP_NODES = 2000

# It also reports up to this many runners-up for each subchannel, which saves rounds.
_RUNNERS_UP = 8


def is_worth_a_cut(problem: Problem, needs: Floats, best_link: Floats) -> Flags:
    """``[cell, user]`` whether a need is. One that no link can carry alone is left to the count."""
    least = _LEAST_NEED * best_link if problem.levels is None else 0.0
    return (least < needs) & (needs < best_link)


def step_nodes(choices: int) -> int:
    """The nodes in one step of the enumerating oracle."""
    return _STEP_NODES + _CHOICE_NODES * choices


def runners_up(lead: Floats, subchannels: int) -> Ints:
    """The choices to report, of those with a positive `lead` over the start."""
    best = np.argsort(-lead, kind="stable")[: _RUNNERS_UP * subchannels]
    return best[lead[best] > 0]


def has_settled(before: Domain, after: Domain) -> bool:
    """Whether a pass of propagation that did this need be the last."""
    length = after.most - after.least
    return bool((length >= _PROPAGATION_PROGRESS * (before.most - before.least)).all())


def node_cost(columns: int, cells: int, users: int) -> int:
    """The work on one box: each column meets each user, and has some work of its own."""
    return columns * (users * cells + _COLUMN_COST)


def batch_nodes(gains: Gains, clusters: Clusters) -> int:
    """How many nodes of these subproblems make a batch."""
    cost = node_cost(clusters.members.shape[1], clusters.cells, gains.weights.shape[1])
    return max(2, int(BATCH_WORK / cost))


def stack_depth(box_bytes: int) -> int:
    """How many boxes the stack of a dive holds."""
    return max(3, min(_DEPTH, _STACK_BYTES // box_bytes))


def dives(
    nodes: int, done: float, box_bytes: int, open_boxes: int, minimums: bool
) -> tuple[int, int]:
    """The dives in a batch of so many `nodes`, after `done` such batches; and the nodes of each."""
    quota = DIVE_NODES + int(done * nodes / _DIVE_GROWTH)
    if minimums and 0 < open_boxes * box_bytes < POOL_BYTES / 2:
        quota = _SHORT_DIVE
    quota = min(quota, 1 + nodes // _LEAST_DIVES)
    room = max(1, int(POOL_BYTES / 4 / stack_depth(box_bytes) / box_bytes))
    return min(nodes // quota, room), quota


def is_worth_threads(dives: int, cells: int, nodes: int) -> bool:
    """Whether a batch is, after so many `nodes`. A new search takes about 2^cells of them."""
    return nodes + dives * 2**cells > _WAKING_NODES


def level_batch_nodes(options: int, users: int) -> int:
    """How many nodes make a batch, on discrete levels."""
    return max(2, int(BATCH_WORK / (_OPTION_COST * options * users + _COLUMN_COST)))


def level_tasks(
    excess: Floats, depth: Ints, doll_nodes: Ints, nodes: int, task_bytes: int, children: int
) -> tuple[Ints, int]:
    """The order in which to take the open tasks, and how many make a batch of so many `nodes`.

    Those with the greatest `excess` over the incumbent come first; if memory is short, the deepest.
    """
    crowded = len(excess) * task_bytes > POOL_BYTES / 2
    order = np.lexsort((-excess, -depth * crowded))
    unknown = 2.0 ** min(children - 2 * WIDTH, 30)  # about the most that the first dolls take
    expected = np.cumsum(np.where(doll_nodes, doll_nodes, unknown)[order] + tuning.LEAST_DIVE)
    room = int(POOL_BYTES / 4 / children / task_bytes)
    count = min(int(np.searchsorted(expected, nodes)) + 1, room)
    return order, min(max(count, _LEAST_TASKS), len(order))
