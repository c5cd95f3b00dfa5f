"""Whole tables, read batch by batch and grouped by key."""
