"""The driver chooses prices and weights, asks the oracle and the heuristics, and branches."""
