"""Filters: which rows pass, and which files and row groups cannot hold one that does."""
