"""Durations as in Polars: months and days follow the calendar, and shorter units are fixed."""

import datetime as dt
import re
import zoneinfo
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dfsketch._base import arrow
from dfsketch._base.arrays import INT64_MAX, Array
from dfsketch._hashing.kinds import NANOSECONDS, Kind
from dfsketch._hashing.values import time_kind_and_unit
from dfsketch._inputs.columns import is_instance
from dfsketch._inputs.times import nanoseconds_of

_SECOND, _DAY = NANOSECONDS["s"], NANOSECONDS["D"]
_TERM = re.compile(r"\s*(\d*)\s*([A-Za-z]+)")
_LAST_TABULATED = 2_114_380_800  # From 2037, Arrow knows no summer time; `zoneinfo` does.
_LAST_SECOND = 253_402_000_000  # Python's dates end in 9999.
_LONGEST_DAYS = 10**12  # Longer than any calendar needs, and safe from overflow.


class Duration(NamedTuple):
    months: int = 0
    weeks: int = 0
    days: int = 0
    nanoseconds: int = 0

    def ticks_before(self, times: pa.Array) -> Array:
        """For each time, how many of its own ticks it lies after the time one duration earlier."""
        kind, unit = time_kind_and_unit(times.type)
        if self.months and kind in (Kind.DURATION, Kind.TIME_OF_DAY):
            raise TypeError(f"months need dates or timestamps, not dtype {times.type}")
        ticks, per_day = _ticks(times), _DAY // NANOSECONDS[unit]
        has_calendar = self.months or self.weeks or self.days
        offsets = utc_offsets(ticks, times.type) if has_calendar else 0
        days = np.full(len(ticks), min(7 * self.weeks + self.days, _LONGEST_DAYS))
        if self.months:
            days += _days_in_last((ticks + offsets) // per_day, min(self.months, _LONGEST_DAYS))
        fixed = min(-(-self.nanoseconds // NANOSECONDS[unit]), INT64_MAX)
        longest = (INT64_MAX - fixed) // per_day - 1
        lengths = days * per_day
        if kind is Kind.ZONED_INSTANT and has_calendar:
            # Clocks may have changed.
            lengths += utc_offsets(ticks - lengths, times.type) - offsets
        return np.where(days > max(longest, 0), INT64_MAX, np.maximum(lengths + fixed, 1))


_UNITS = {
    **{unit: Duration(nanoseconds=NANOSECONDS[unit]) for unit in ("ns", "us", "ms", "s")},
    **dict.fromkeys(("m", "min", "minute", "minutes"), Duration(nanoseconds=60 * _SECOND)),
    **dict.fromkeys(("h", "hour", "hours"), Duration(nanoseconds=3600 * _SECOND)),
    **dict.fromkeys(("d", "D", "day", "days"), Duration(days=1)),
    **dict.fromkeys(("w", "W", "week", "weeks"), Duration(weeks=1)),
    **dict.fromkeys(("mo", "month", "months"), Duration(months=1)),
    **dict.fromkeys(("q", "quarter", "quarters"), Duration(months=3)),
    **dict.fromkeys(("y", "year", "years"), Duration(months=12)),
}


def is_duration(value: object) -> bool:
    return isinstance(value, str | dt.timedelta | np.timedelta64) or is_instance(
        value, "pandas.tseries.offsets", "BaseOffset"
    )


def parse_duration(name: str, value: Any) -> Duration:
    if isinstance(value, dt.timedelta | np.timedelta64):
        duration = Duration(nanoseconds=nanoseconds_of(value)[1])
    elif isinstance(value, str):
        is_all_terms = not _TERM.sub("", value).strip()
        terms = [(int(count or 1), unit) for count, unit in _TERM.findall(value)]
        duration = _sum_terms(name, value, terms if is_all_terms else [(1, value)])
    elif is_instance(value, "pandas.tseries.offsets", "Day", "Tick"):
        duration = _sum_terms(name, value, [(value.n, value.rule_code)])
    elif is_duration(value):
        terms = [
            (value.n * count, unit) for unit, count in value.kwds.items() if unit.endswith("s")
        ]
        is_plain = type(value).__name__ == "DateOffset" and len(terms) == len(value.kwds)
        duration = _sum_terms(name, value, terms if is_plain else [(1, "")])
    else:
        raise TypeError(f"{name} must be a duration such as '1d', not {value!r}")
    if min(duration) < 0 or max(duration) == 0:
        raise ValueError(f"{name} must be a positive duration, not {value!r}")
    return duration


def _sum_terms(name: str, value: object, terms: list[tuple[int, str]]) -> Duration:
    if any(unit not in _UNITS for _, unit in terms):
        raise ValueError(
            f"{name} {value!r} is not a duration such as '7d', '1h30m' or '1mo'; "
            "the units are ns, us, ms, s, m, h, d, w, mo, q and y"
        )
    return Duration(
        *(sum(count * _UNITS[unit][part] for count, unit in terms) for part in range(4))
    )


def _ticks(times: pa.Array) -> Array:
    return arrow.integers_of(times).astype(np.int64, copy=False)


def utc_offsets(ticks: Array, kind: pa.DataType) -> Array | int:
    """How many ticks the clocks of a type's zone are ahead, at each instant."""
    if not getattr(kind, "tz", None):
        return 0
    offsets = _ticks(pc.local_timestamp(arrow.from_numpy(ticks, None, kind))) - ticks
    per_second = _SECOND // NANOSECONDS[kind.unit]
    is_late = ticks >= _LAST_TABULATED * per_second
    if is_late.any() and not kind.tz.startswith(("+", "-")):
        quarters, rows = np.unique(ticks[is_late] // (900 * per_second), return_inverse=True)
        zone, seconds = zoneinfo.ZoneInfo(kind.tz), np.minimum(900 * quarters, _LAST_SECOND)
        ahead = [dt.datetime.fromtimestamp(second, zone).utcoffset() for second in seconds.tolist()]
        offsets[is_late] = np.array(ahead, "m8[s]").astype(np.int64)[rows] * per_second
    return offsets


def _days_in_last(days: Array, months: int) -> Array:
    """Back to the same day of an earlier month, or to that month's last day."""
    dates = days.astype("M8[D]")
    month = dates.astype("M8[M]")
    earlier = month - np.timedelta64(months, "M")
    start, last = earlier.astype("M8[D]"), (earlier + np.timedelta64(1, "M")).astype("M8[D]")
    target = np.minimum(start + (dates - month.astype("M8[D]")), last - np.timedelta64(1, "D"))
    return np.asarray((dates - target).astype(np.int64))
