"""Arrow values to 64-bit hashes. Knows nothing of sketches or dataframes."""
