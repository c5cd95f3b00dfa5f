"""What a user's `window` argument means, in one definition for every library."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arguments import whole_number
from dfsketch._base.arrays import INT64_MAX, Array
from dfsketch._base.arrow import Column
from dfsketch._engine import windows
from dfsketch._frames.durations import Duration, is_duration, parse_duration
from dfsketch._sketches.column import Sketches


class Window(NamedTuple):
    """The last `rows` rows, the last `duration`, or with neither all rows so far."""

    rows: int | None = None
    duration: Duration | None = None

    def merge(
        self, sketches: Sketches, offsets: Array, timeline: windows.Timeline | None
    ) -> Sketches:
        if self.rows is not None:
            timeline = windows.Timeline(np.arange(len(sketches)), np.full(len(sketches), self.rows))
        if timeline is None:
            return windows.cumulative(sketches, offsets)
        return windows.rolling(sketches, offsets, timeline)


def timeline_of(duration: Duration, column: Column) -> windows.Timeline:
    if not pa.types.is_temporal(column.type) or pa.types.is_interval(column.type):
        raise TypeError(f"a window of a duration needs dates or times, not dtype {column.type}")
    if column.null_count:
        raise ValueError("the times of a rolling window must not be missing")
    times = pa.concat_arrays(arrow.chunks_of(column))
    return windows.Timeline(arrow.integers_of(times).astype(np.int64), duration.ticks_before(times))


def parse_window(window: Any) -> Window:
    if is_duration(window):
        return Window(duration=parse_duration("window", window))
    return Window(rows=whole_number("window", window, 1, INT64_MAX))


def require_times(by: Any) -> Any:
    if by is None:
        raise ValueError("a window of a duration needs the rows' times; pass them as `by`")
    return by
