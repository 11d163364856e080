"""The tuning of the search of one subchannel. Any positive values keep its bounds valid."""

# Shrinking makes another pass while some limit on a power moves by this factor.
SHRINK_PROGRESS = 0.75

# Or by this one, once each cell is on or off and has one candidate. Passes then save most nodes.
FINE_PROGRESS = 0.97

# It makes at most this many, after which a split does more.
SHRINK_PASSES = 20

# Where the relaxation is over the cutoff, it is solved only to this share of its excess.
RELAXATION_ACCURACY = 0.4

# The same where a minimum SINR or the cap may bind, whose multipliers converge slowly.
KINKED_ACCURACY = 0.1

# The most iterations on the relaxation of a box, after which a split does more.
ITERATIONS = 8

# The same where a minimum SINR or the cap may bind, so that the slopes must be found too.
KINKED_ITERATIONS = 60

# The point takes this many steps for each step of θ, which costs as much as two of them.
STEPS_PER_THETA = 3

# A chord is of little use from near 0. So a cell is undecided if no least SINR is over this,
NEARLY_OFF = 1e-2

# and none is over this share of the greatest SINR.
WIDE_INTERVAL = 1e-3

# It is also undecided if its SINR stays under this, where the rate is all but linear in the power.
LINEAR_SINR = 1e-7

# A cell is switched on only if it must carry this many nats: with fewer it would stay undecided.
ON_RATE = 0.02

# The harm that undecided cells do is priced if some decided cell's noise is over this share of J.
NOISE_FOR_HARM = 0.05

# Newton's steps towards the greatest offsets. A third gains next to nothing.
OFFSET_STEPS = 2

# A point that misses a minimum SINR is first raised to this share over it.
FIRST_OVERSHOOT = 1e-11

# That share grows by this factor at each step, since near the edge of the feasible they crawl.
OVERSHOOT_GROWTH = 1.3

# The search of one small subchannel gives up at this depth, which few come near.
SINGLE_DEPTH = 48

# A search that must close a gap aims at this share of it, so that rounding cannot make it miss.
SEARCH_SHARE = 0.9

# On discrete levels, a task first searches with its parent's dolls, for this share of the nodes
# that those took. Most tasks end there.
OLD_DOLLS = 0.2

# With dolls of its own, it searches for this many times their nodes, before it is split.
NEW_DOLLS = 2.0

# If its bound is under this many times the incumbent,
CLOSE_BOUND = 1.05

# it searches for this many times their nodes.
CLOSE_DOLLS = 30.0

# Either search gets this many nodes more, which finishes a subchannel of a few cells.
LEAST_DIVE = 100

# Each doll may be loose by this share of the slack more than the last, so a coarse search is quick.
DOLL_SLACK = 0.1
