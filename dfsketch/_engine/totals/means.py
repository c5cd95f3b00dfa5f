"""Means, as a sum and a count that are divided once, in the end."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import Array
from dfsketch._engine.morsels import Groups
from dfsketch._engine.totals.reducers import Counts, Reducer, words_of
from dfsketch._engine.totals.sum_types import can_sum, float_total, scale_of, whole_total
from dfsketch._hashing.values import time_kind_and_unit


def summed_type(kind: pa.DataType) -> pa.DataType:
    """Times are added as durations since 1970, and dates as their midnights."""
    return pa.duration(_mean_type(kind).unit) if _is_instant(kind) else kind


class Means(Reducer):
    def __init__(self, sums: Reducer) -> None:
        self._sums, self._counts = sums, Counts(skips_missing=True)

    def add(self, values: pa.Array, groups: Groups, first_row: int) -> None:
        if pa.types.is_date(values.type):
            values = values.cast(_mean_type(values.type))
        self._sums.add(values, groups, first_row)
        self._counts.add(values, groups, first_row)

    def merge(self, states: pa.Array, groups: Groups, first_row: int) -> None:
        self._sums.merge(states.field("sum"), groups, first_row)
        self._counts.merge(states.field("count"), groups, first_row)

    def states(self, groups: int) -> pa.Array:
        parts = [self._sums.states(groups), self._counts.states(groups)]
        return pa.StructArray.from_arrays(parts, ["sum", "count"])


def with_counts(
    sums: Sequence[tuple[pa.DataType, pa.Array]], counts: pa.Array
) -> list[tuple[pa.DataType, pa.Array]]:
    """The states of each dtype's sums as those of means. The first takes all the counts."""
    parts = []
    for kind, states in sums:
        fields = [states, pa.FixedSizeListArray.from_arrays(counts, 1)]
        parts.append((kind, pa.StructArray.from_arrays(fields, ["sum", "count"])))
        counts = arrow.from_numpy(np.zeros(len(counts), np.int64))
    return parts


def missing_means(kinds: Sequence[pa.DataType], groups: int) -> pa.Array:
    """In the type that the first of these that has a mean would give."""
    kind = next((kind for kind in kinds if can_sum(summed_type(kind))), pa.float64())
    return pa.nulls(groups, _mean_type(kind))


def finish_means(parts: Sequence[tuple[pa.DataType, pa.Array]]) -> pa.Array:
    """Each part is a dtype with the states of its reducer."""
    kinds = [_mean_type(kind) for kind, _ in parts]
    if len({kind == pa.float64() or time_kind_and_unit(kind)[0].name for kind in kinds}) > 1:
        found = " and ".join(str(kind) for kind, _ in parts)
        raise TypeError(f"cannot take one mean of {found}")
    sums = [(summed_type(kind), states.field("sum")) for kind, states in parts]
    counts = np.sum([words_of(states.field("count"))[:, 0] for _, states in parts], axis=0)
    divisors = np.maximum(counts, 1)
    if kinds[0] == pa.float64():
        means = float_total(sums) / divisors
        return arrow.from_numpy(means, (counts == 0) | np.isnan(means))
    total = whole_total(sums)
    finest = max(kinds, key=lambda kind: scale_of(summed_type(kind)))
    ticks = _quotients(total.to_floats(), total.lowest_words(), divisors)
    return arrow.from_numpy(ticks, counts == 0, finest)


def _quotients(floats: Array, lowest_words: Array, divisors: Array) -> Array:
    """A float is too coarse for nanoseconds. What it misses is small, so the low word tells it."""
    rough = floats / divisors
    if (np.abs(rough) > 2.0**63).any():
        raise OverflowError("a mean does not fit in the finest of its units; give it one unit")
    guesses = (rough * (1 - 2.0**-50)).astype(np.int64)
    quotients: Array = guesses + (lowest_words - guesses * divisors) // divisors
    return quotients


def _is_instant(kind: pa.DataType) -> bool:
    return bool(pa.types.is_timestamp(kind) or pa.types.is_date(kind))


def _mean_type(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_date(kind):
        return pa.timestamp("ms")
    return kind if _is_instant(kind) or pa.types.is_duration(kind) else pa.float64()
