"""Paths, folders and globs as tables: which files, which partitions, which rows are live."""
