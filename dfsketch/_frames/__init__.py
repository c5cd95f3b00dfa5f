"""The accessor's methods, and an adapter for each dataframe library."""
