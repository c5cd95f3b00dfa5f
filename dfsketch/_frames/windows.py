"""What a user's `window` argument means, in one definition for every library."""

import datetime as dt
import re
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arguments import whole_number
from dfsketch._base.arrays import INT64_MAX, Array
from dfsketch._base.arrow import Column
from dfsketch._engine import windows
from dfsketch._hashing.kinds import NANOSECONDS
from dfsketch._hashing.values import time_kind_and_unit
from dfsketch._inputs.columns import is_instance
from dfsketch._inputs.times import nanoseconds_of
from dfsketch._sketches.column import Sketches

_SECOND, _DAY = NANOSECONDS["s"], NANOSECONDS["D"]
_UNITS = {
    **NANOSECONDS,
    **dict.fromkeys(("m", "min", "minute", "minutes"), 60 * _SECOND),
    **dict.fromkeys(("h", "hour", "hours"), 3600 * _SECOND),
    **dict.fromkeys(("d", "day", "days"), _DAY),
    **dict.fromkeys(("w", "W", "week", "weeks"), 7 * _DAY),
}
_TERM = re.compile(r"\s*(\d*)\s*([A-Za-z]+)")


class Window(NamedTuple):
    """The last `rows` rows, the last `nanoseconds`, or with neither all rows so far."""

    rows: int | None = None
    nanoseconds: int | None = None

    def timeline(self, times: Column) -> windows.Timeline:
        if not pa.types.is_temporal(times.type) or pa.types.is_interval(times.type):
            raise TypeError(f"a window of a duration needs dates or times, not dtype {times.type}")
        if times.null_count:
            raise ValueError("the times of a rolling window must not be missing")
        ticks = np.concatenate([arrow.integers_of(chunk) for chunk in arrow.chunks_of(times)])
        tick = NANOSECONDS[time_kind_and_unit(times.type)[1]]
        length = -(-(self.nanoseconds or 0) // tick)
        return windows.Timeline(ticks.astype(np.int64), min(length, INT64_MAX))

    def merge(
        self, sketches: Sketches, offsets: Array, timeline: windows.Timeline | None
    ) -> Sketches:
        if self.rows is not None:
            timeline = windows.Timeline(np.arange(len(sketches)), self.rows)
        if timeline is None:
            return windows.cumulative(sketches, offsets)
        return windows.rolling(sketches, offsets, timeline)


def parse_window(window: Any) -> Window:
    if isinstance(window, str):
        nanoseconds = _parse_duration(window)
    elif isinstance(window, dt.timedelta | np.timedelta64):
        nanoseconds = nanoseconds_of(window)[1]
    elif is_instance(window, "pandas.tseries.offsets", "BaseOffset"):
        nanoseconds = window.nanos
    else:
        return Window(rows=whole_number("window", window, 1, INT64_MAX))
    if nanoseconds <= 0:
        raise ValueError(f"window must be a positive duration, not {window!r}")
    return Window(nanoseconds=nanoseconds)


def require_times(by: Any) -> Any:
    if by is None:
        raise ValueError("a window of a duration needs the rows' times; pass them as `by`")
    return by


def _parse_duration(text: str) -> int:
    terms = _TERM.findall(text)
    if _TERM.sub("", text).strip() or any(unit not in _UNITS for _, unit in terms):
        raise ValueError(
            f"window {text!r} is not a fixed duration such as '7d' or '1h30m'; "
            "months and years vary in length, so give them in days"
        )
    return sum(int(count or 1) * _UNITS[unit] for count, unit in terms)
