"""One subchannel at fixed prices and weights: local search, and branch and bound."""
