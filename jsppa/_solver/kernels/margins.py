"""How the solver rounds outwards. docs/floating-point.md derives each of these."""

# Each step of a proof moves its result by this share in the safe direction: it multiplies by UP or
# DOWN, or adds this to a logarithm. That covers a sum of 40,000 positive terms, or its square.
ROUNDING = 1e-11
UP = 1 + ROUNDING
DOWN = 1 - ROUNDING

# The bound of a box is raised by this share of the subproblem's size, for each 16 of its cells.
BOX_ROUNDING = 1e-12

# An envelope user's ln SINR is raised by this for each term of its J, and for ten more.
ENVELOPE_ROUNDING = 1e-13

# A line that is steeper than its chord is raised by this share of the extra slope.
STEEP_ROUNDING = 1e-10

# The test on curvature, a sum with both signs, must hold by this share.
CURVATURE_ROUNDING = 1e-6

# A candidate whose least SINR is under this gets no chord, which limits the range of ln p.
OFF = 1e-20

# The offsets may take this share of a user's noise: the rest keeps its logarithm moderate.
OFFSET_SHARE = 0.999

# No link carries this many nats, since no SNR is over 1e30. Exponentials are tested up to here.
GREATEST_RATE = 80.0

# No interval of ln p that has a line is this long.
WIDEST_LOG = 200.0

# These stand in for infinity and 0, so that no product is NaN.
HUGE = 1e300
TINY = 1e-300
