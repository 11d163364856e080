"""How the solver rounds outwards. See "Floating point" in docs/method.md."""

# Each step of a proof moves its result by this share in the safe direction: it multiplies by UP or
# DOWN, or adds this to a logarithm. That covers a sum of 40,000 positive terms, or its square.
ROUNDING = 1e-11
UP, DOWN = 1 + ROUNDING, 1 - ROUNDING

# A search that must close a gap aims at this share of it, so that rounding cannot make it miss.
SEARCH_SHARE = 0.9

# These stand in for infinity and 0, so that no product is NaN.
HUGE, TINY = 1e300, 1e-300
