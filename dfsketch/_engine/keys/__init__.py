"""Key columns to group numbers."""
