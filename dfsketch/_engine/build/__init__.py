"""Values and group numbers to a draft for each group."""
