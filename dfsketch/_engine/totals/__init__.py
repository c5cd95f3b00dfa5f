"""Exact counts, sums and extremes for each group, whose type and overflow are decided last."""
