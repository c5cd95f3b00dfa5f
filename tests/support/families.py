"""Every family, at a size that is quick to test, with the laws that it claims."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import dfsketch
from dfsketch import classic


@dataclass(frozen=True)
class Case:
    new: Callable[[], dfsketch.Sketch]
    threshold: int  # The number of distinct values at which its state changes form.
    is_set: bool = False
    counts_rows: bool = False  # A set whose bytes also record the number of rows.
    is_linear: bool = False
    is_random: bool = False
    depends_on_splits: bool = False  # Past its threshold, where it promises bounds instead.
    confidence: float = 1 - 1e-9  # At which a random counter's bounds must never miss.

    def of(self, values):
        return self.new().update(values)

    def assert_describes(self, merged, values):
        """Merging equals one pass: in bytes, or where that is not promised within its error."""
        if self.is_random:
            lower, upper = merged.bounds(self.confidence)
            assert lower <= len(values) <= upper
        elif self.depends_on_splits and len(set(values)) > self.threshold:
            truth = Counter(values)
            assert (merged.estimate(), len(merged.top(99))) == (len(values), merged.capacity)
            for value, _, lower, upper in merged.top(99):
                assert lower <= truth[value] <= upper <= lower + len(values) / (merged.capacity + 1)
        else:
            assert merged.to_bytes() == self.of(values).to_bytes()

    def sizes(self):
        return [0, 1, 3, self.threshold, self.threshold + 1, 20 * self.threshold]


FAMILIES = {
    "distinct": Case(lambda: dfsketch.DistinctSketch(8), 64, is_set=True),
    "f2": Case(lambda: dfsketch.F2Sketch(16, 3), 24, is_linear=True),
    "morris": Case(lambda: dfsketch.MorrisCounter(0.02, seed=1), 50, is_random=True),
    "turnstile": Case(lambda: dfsketch.TurnstileSketch(4), 64, is_linear=True),
    "hll": Case(lambda: dfsketch.HllSketch(8, floats="integer"), 24, is_set=True),
    "theta": Case(lambda: dfsketch.ThetaSketch(5, floats="integer"), 32, is_set=True),
    "bigquery": Case(
        lambda: dfsketch.BigQuerySketch(10, floats="integer"), 701, is_set=True, counts_rows=True
    ),
    "postgres": Case(lambda: dfsketch.PostgresSketch(8, integers="bigint"), 20, is_set=True),
    "top": Case(lambda: dfsketch.TopSketch(16), 16, depends_on_splits=True),
    "simple count": Case(lambda: classic.SimpleCount(5), 10, is_set=True),
    "min-hash": Case(lambda: classic.MinHashCount(4, seed=1), 10, is_set=True),
    "tidemark": Case(lambda: classic.Tidemark(7), 10, is_set=True),
    "loglog": Case(lambda: classic.LogLog(16), 16, is_set=True),
    "averaged morris": Case(
        lambda: classic.AveragedMorris(100, 1), 10, is_random=True, confidence=0.98
    ),
    "tug-of-war": Case(lambda: classic.TugOfWar(9), 10, is_linear=True),
}
