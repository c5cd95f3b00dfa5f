"""The distinct-count sketches that BigQuery and PostgreSQL store."""
