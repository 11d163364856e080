"""Prices on the budgets: the dual bound, the master program, and branch and price."""
