"""What users pass, as Arrow columns. No library is imported unless its values arrive."""
