"""Batches, threads, group keys and windows. Knows nothing of any one family."""
