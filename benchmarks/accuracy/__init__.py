"""The accuracy study: `python -m benchmarks.accuracy` rewrites docs/accuracy.md."""
