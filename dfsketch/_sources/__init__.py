"""Any source of rows as a stream of morsels."""
