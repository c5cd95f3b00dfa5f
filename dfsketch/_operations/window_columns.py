"""What a user's `window` argument means, and that window over a column of sketches."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arguments import whole_number
from dfsketch._base.arrays import INT64_MAX, Array
from dfsketch._base.arrow import Column, from_numpy
from dfsketch._base.checks import require_length
from dfsketch._engine import window_merges
from dfsketch._engine.merge import sort_by_group
from dfsketch._engine.morsels import Groups
from dfsketch._format import cells
from dfsketch._inputs.key_columns import to_key
from dfsketch._inputs.sketch_columns import read_sketches
from dfsketch._operations.durations import Duration, is_duration, parse_duration
from dfsketch._operations.window_lengths import ticks_back
from dfsketch._states.decoded_column import Sketches


class Window(NamedTuple):
    """The last `rows` rows, the last `duration`, or with neither all rows so far."""

    rows: int | None = None
    duration: Duration | None = None

    def merge(self, sketches: Sketches, offsets: Array, times: pa.Array | None) -> Sketches:
        """A window of a duration needs `times`, from `checked_times`."""
        if self.duration is not None:
            ticks, lengths = arrow.integers_of(times), ticks_back(self.duration, times, offsets)
        elif self.rows is not None:
            ticks, lengths = np.arange(len(sketches)), np.full(len(sketches), self.rows)
        else:
            return window_merges.cumulative(window_merges.SKETCHES, sketches, offsets)
        timeline = window_merges.Timeline(ticks.astype(np.int64), lengths.astype(np.uint64))
        return window_merges.rolling(sketches, offsets, timeline)


def checked_times(column: Column) -> pa.Array:
    if not pa.types.is_temporal(column.type) or pa.types.is_interval(column.type):
        raise TypeError(f"a window of a duration needs dates or times, not dtype {column.type}")
    if column.null_count:
        raise ValueError("the times of a rolling window must not be missing")
    return pa.concat_arrays(arrow.chunks_of(column))


def parse_window(window: object) -> Window:
    if is_duration(window):
        return Window(duration=parse_duration("window", window))
    return Window(rows=whole_number("window", window, 1, INT64_MAX))


def require_times(by: object) -> object:
    if by is None:
        raise ValueError("a window of a duration needs the rows' times; pass them as `by`")
    return by


def window_column(
    window: Window, column: Column, times: object, groups: Groups | None = None
) -> pa.Array:
    """Rows that belong to no group get a missing cell."""
    sketches = read_sketches(column)
    order, offsets = sort_by_group(groups or Groups.single(len(column)), len(column))
    if window.duration is not None:
        clock = to_key(require_times(times))
        require_length(len(column), "times", clock)
        times = checked_times(clock.take(from_numpy(order)))
    merged = window.merge(sketches[order], offsets, times)
    return cells.encode(Sketches.assemble(len(column), [(order, merged)]))
