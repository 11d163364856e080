"""Heuristics propose allocations, prices, splits and partitions. A mistake only costs time."""
