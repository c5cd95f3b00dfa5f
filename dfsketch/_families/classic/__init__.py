"""The textbook streaming estimators."""
