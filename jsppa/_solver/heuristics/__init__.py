"""Heuristics propose allocations, prices, splits and partitions. A mistake costs time, not truth."""
