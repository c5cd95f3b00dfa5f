"""Morris's approximate counting, in any base 1 + a.

An exponent X rises with probability (1 + a)**-X for each event, and stands for the count
((1 + a)**X - 1) / a. A body is a 64-bit random stream and a 32-bit exponent for each copy.
The stream lets a merge derive its draws from its inputs.
"""

import dataclasses
import math
import secrets
from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from dfsketch._base.arguments import whole_number
from dfsketch._base.arrays import I64, U64, Array, Word
from dfsketch._base.arrow import Column
from dfsketch._base.jit import helper, kernel
from dfsketch._base.mixing import draw, mix, mix_int
from dfsketch._base.spans import Spans
from dfsketch._base.threads import even_slices, parallel_map
from dfsketch._hashing.hasher import Hashed
from dfsketch._hashing.values import ValueHasher
from dfsketch._states.family import SEED_RANGE, Drafter, Family
from dfsketch._states.tally import Tally, read_tallies

_MAX_COUNT = 2.0**96
_STREAM_WORDS = 2
_GROUPS_PER_TASK = 256


def seed_from_stored(stored: int) -> int | None:
    return stored - 1 if stored else None


def _common_seed(left: int | None, right: int | None) -> int | None:
    return None if left is None or right is None else min(left, right)


@dataclasses.dataclass(frozen=True)
class ExponentFamily(Family):
    seed: int | None

    takes_weights = True
    reads_values = False
    reconcilers: ClassVar = {"seed": _common_seed}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.seed is not None:
            object.__setattr__(self, "seed", whole_number("seed", self.seed, *SEED_RANGE))

    @property
    @abstractmethod
    def growth(self) -> float:
        """The base, less 1."""

    @property
    def counter_count(self) -> int:
        return 1

    @property
    def max_exponent(self) -> int:
        return int(math.log1p(self.growth * _MAX_COUNT) / math.log1p(self.growth))

    @property
    def drafter(self) -> Drafter:
        return Tally()

    @property
    def stored_seed(self) -> int:
        return 0 if self.seed is None else self.seed + 1

    def reader(self, dropna: bool) -> Callable[[Column], Hashed]:
        return ValueHasher(0, dropna=dropna).hash_column

    @property
    def value_seed(self) -> int:
        return 0

    def settle(self, drafts: Spans, onto: Spans | None = None) -> Spans:
        totals, digests = read_tallies(drafts)
        streams, exponents = self._read(Spans.empty(len(drafts)) if onto is None else onto)
        seed = secrets.randbits(64) if self.seed is None else mix_int(self.seed)
        starts = streams + digests + U64(seed)
        ranks = np.arange(len(starts)) if self.seed is None else _ranks_among_equals(starts)

        def count(part: slice) -> None:
            _count_groups(
                totals[part], starts[part], ranks[part], self.growth, streams[part], exponents[part]
            )

        parallel_map(count, even_slices(len(totals), max(_GROUPS_PER_TASK, len(totals) // 64)))
        return self._write(streams, exponents)

    def merge(self, bodies: Spans, offsets: Array) -> Spans:
        streams = np.zeros(len(offsets) - 1, np.uint64)
        exponents = np.zeros((len(streams), self.counter_count), np.int64)
        _merge(*self._read(bodies), offsets, self.growth, streams, exponents)
        return self._write(streams, exponents)

    def is_valid(self, bodies: Spans) -> Array:
        valid: Array = bodies.lengths == 4 * (_STREAM_WORDS + self.counter_count)
        exponents = self.exponents(bodies[valid])
        valid[valid] = ((exponents > 0) & (exponents <= self.max_exponent)).all(axis=1)
        return valid

    def estimate(self, bodies: Spans) -> Array:
        present = bodies.lengths > 0
        exponents = self.exponents(bodies[present])
        counts = np.expm1(exponents * math.log1p(self.growth)) / self.growth
        if self.growth == 1:  # Powers of two need no rounding.
            counts = np.exp2(exponents) - 1
        estimates = np.zeros(len(bodies))
        estimates[present] = np.where(exponents == 1, 1, counts).mean(axis=1)
        return estimates

    def exponents(self, bodies: Spans) -> Array:
        return self._read(bodies)[1]

    def from_exponents(self, exponents: Array) -> Spans:
        streams = np.random.default_rng().integers(2**64, size=len(exponents), dtype=np.uint64)
        return self._write(streams, exponents)

    def _read(self, bodies: Spans) -> tuple[Array, Array]:
        words = bodies.to_matrix(np.uint32, _STREAM_WORDS + self.counter_count)
        streams = words[:, :_STREAM_WORDS].copy().view(np.uint64).ravel()
        return streams, words[:, _STREAM_WORDS:].astype(np.int64)

    def _write(self, streams: Array, exponents: Array) -> Spans:
        if (exponents > self.max_exponent).any():
            raise OverflowError("a Morris counter would pass 2**96")
        stream_words = streams.view(np.uint32).reshape(-1, _STREAM_WORDS)
        words = np.hstack([stream_words, exponents.astype(np.uint32)])
        return Spans.of_rows(words).keep(exponents[:, 0] > 0)


def _ranks_among_equals(starts: Array) -> Array:
    """Number the groups that hold the same values, so that no two share draws."""
    order = np.argsort(starts, kind="stable")
    ordered, ranks = starts[order], np.empty(len(starts), np.int64)
    ranks[order] = np.arange(len(starts)) - np.searchsorted(ordered, ordered)
    return ranks


@helper
def _uniform(stream: Word, index: int) -> float:
    """A draw from (0, 1]."""
    return float((draw(stream, index) >> 11) + U64(1)) / 2.0**53


@helper
def _count(exponent: int, events: int, log_base: float, stream: Word) -> int:
    """The exponent after more events, distributed as if each had its own draw."""
    draws = 0
    while events > 0:
        exponential = -math.log(_uniform(stream, draws))
        draws += 1
        if exponent * log_base < 0.5:  # Most events rise: draw how many do so in a row.
            shift = exponent - 0.5
            streak = I64(math.sqrt(shift * shift + 2 * exponential / log_base) - shift)
            exponent += min(streak, events)
            events -= streak + 1
        else:  # Few do: draw how many pass before the next rise.
            idle = exponential / -math.log1p(-math.exp(-exponent * log_base))
            if idle >= events:
                break
            exponent += 1
            events -= I64(idle) + 1
    return exponent


@kernel
def _count_groups(
    totals: Array, starts: Array, ranks: Array, growth: float, streams: Array, exponents: Array
) -> None:
    log_base, copies = math.log1p(growth), exponents.shape[1]
    for group in range(len(totals)):
        if totals[group] == 0:
            continue
        stream = draw(starts[group], ranks[group])
        for copy in range(copies):
            before = exponents[group, copy]
            exponents[group, copy] = _count(before, totals[group], log_base, draw(stream, copy))
        streams[group] = draw(stream, copies)


@kernel
def _merge(
    streams: Array,
    exponents: Array,
    offsets: Array,
    growth: float,
    merged_streams: Array,
    merged: Array,
) -> None:
    """Add the counts, then round to an exponent without bias (Steele and Tristan, 2016)."""
    log_base = math.log1p(growth)
    for group in range(len(merged)):
        stream, present, last = U64(0), 0, 0
        for row in range(offsets[group], offsets[group + 1]):
            if exponents[row, 0] > 0:
                stream += mix(streams[row] + U64(exponents[row, 0]))
                present, last = present + 1, row
        if present == 0:
            continue
        merged_streams[group] = streams[last] if present == 1 else stream
        for copy in range(merged.shape[1]):
            scaled = 0.0  # The total count, times the growth.
            for row in range(offsets[group], offsets[group + 1]):
                scaled += math.expm1(exponents[row, copy] * log_base)
            below = I64(math.log1p(scaled) / log_base)
            floor = math.expm1(below * log_base)
            rises = _uniform(stream, copy) <= (scaled - floor) / (growth * (1 + floor))
            merged[group, copy] = exponents[last, copy] if present == 1 else below + rises
