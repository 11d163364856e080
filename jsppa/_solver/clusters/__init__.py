"""Subchannels too large to search whole: cuts into clusters, and payments across them."""
