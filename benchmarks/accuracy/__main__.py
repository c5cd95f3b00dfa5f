"""Rewrite docs/accuracy.md: `python -m benchmarks.accuracy [section ...]`."""

import functools
import sys

from benchmarks.accuracy import (
    cohorts,
    frequent_words,
    overlaps,
    peers,
    shapes,
    simulation,
    sweep,
    vocabulary,
)
from benchmarks.harness import publish, table

swept = functools.cache(sweep.run)
SECTIONS = {
    "vocabulary": vocabulary.shakespeare,
    "frequent": frequent_words.frequent_words,
    "overlaps": overlaps.shared_counts,
    "retention": cohorts.retention,
    "joins": overlaps.join_sizes,
    "simulation": simulation.huge_counts,
    "shapes": shapes.f2_coverage,
    "size": peers.size_against_error,
    "engines": peers.engines,
    "relative": lambda: sweep.relative_errors(swept()),
    "factors": lambda: sweep.constant_factors(swept()),
}

for name in sys.argv[1:] or SECTIONS:
    text = table(SECTIONS[name]())
    print(f"\n{name}\n\n{text}", flush=True)
    publish("accuracy.md", name, text)
