"""Frequent values."""
