"""Groundwork that every other layer uses: compilation, threads, buffers and errors."""
