"""One thin adapter for each dataframe library. Knows nothing of kernels."""
