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
from dfsketch._states.decoded_column import Sketches


class Window(NamedTuple):
    """The last `rows` rows, the last `duration`, or with neither all rows so far."""

    rows: int | None = None
    duration: Duration | None = None

    def merge(
        self, sketches: Sketches, offsets: Array, timeline: window_merges.Timeline | None
    ) -> Sketches:
        if self.rows is not None:
            timeline = window_merges.Timeline(
                np.arange(len(sketches)), np.full(len(sketches), self.rows)
            )
        if timeline is None:
            return window_merges.cumulative(sketches, offsets)
        return window_merges.rolling(sketches, offsets, timeline)


def timeline_of(duration: Duration, column: Column) -> window_merges.Timeline:
    if not pa.types.is_temporal(column.type) or pa.types.is_interval(column.type):
        raise TypeError(f"a window of a duration needs dates or times, not dtype {column.type}")
    if column.null_count:
        raise ValueError("the times of a rolling window must not be missing")
    times = pa.concat_arrays(arrow.chunks_of(column))
    return window_merges.Timeline(
        arrow.integers_of(times).astype(np.int64), duration.ticks_before(times)
    )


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
    timeline = None
    if window.duration is not None:
        clock = to_key(require_times(times))
        require_length(len(column), "times", clock)
        timeline = timeline_of(window.duration, clock.take(from_numpy(order)))
    merged = window.merge(sketches[order], offsets, timeline)
    return cells.encode(Sketches.assemble(len(column), [(order, merged)]))
