"""The stored form: which families it can name, its header and its cells."""
