"""Cut times down to the start of their period."""

import datetime as dt
import math
import re
import zoneinfo
from collections.abc import Hashable, Mapping

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import INT64_MAX, Array
from dfsketch._base.clocks import DAY_SECONDS, Clock
from dfsketch._base.missing import is_all_missing
from dfsketch._base.picking import as_int32, repeat_over
from dfsketch._engine.keys.word_numbers import WordNumbers
from dfsketch._hashing.kinds import NANOSECONDS
from dfsketch._hashing.values import time_kind_and_unit
from dfsketch._operations.durations import Duration, parse_duration

_FIRST_MONDAY = 4  # Days after the epoch.
_SECOND = NANOSECONDS["s"]
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_OFFSET = re.compile(r"[+-]([01]\d|2[0-3]):[0-5]\d")


def parse_every(every: object) -> dict[Hashable, Duration]:
    if every is not None and not isinstance(every, Mapping):
        raise TypeError(f"every must map keys to durations, as in every={{'ts': {every!r}}}")
    periods = {name: parse_duration("every", value) for name, value in (every or {}).items()}
    for name, period in periods.items():
        if np.count_nonzero(period) > 1:
            raise ValueError(f"every cannot mix months, weeks, days and hours for {name!r}")
    return periods


def parse_time_zone(time_zone: object) -> str | None:
    """As Arrow names it."""
    if time_zone is None:
        return None
    if not isinstance(time_zone, str | dt.tzinfo):
        raise TypeError(f"time_zone must be a name such as 'America/New_York', not {time_zone!r}")
    try:
        if isinstance(time_zone, str) and not _OFFSET.fullmatch(time_zone):
            zoneinfo.ZoneInfo(time_zone)
        return str(pa.timestamp("s", time_zone).tz)
    except (KeyError, ValueError, OSError, pa.ArrowException):
        raise ValueError(
            f"time_zone {time_zone!r} is not a known zone, such as 'America/New_York' or 'UTC'"
        ) from None


def parse_week_start(week_start: object) -> int:
    """The days from Monday."""
    if str(week_start).lower() not in WEEKDAYS:
        raise ValueError(f"week_start must be one of {WEEKDAYS}, not {week_start!r}")
    return WEEKDAYS.index(str(week_start).lower())


def require_zone(name: Hashable, times: pa.Array, time_zone: str) -> pa.Array:
    """The times, if they are instants. A batch without values passes, whatever its type."""
    kind = arrow.value_type(times.type)
    if arrow.zone_of(kind) or not (pa.types.is_timestamp(kind) or pa.types.is_date(kind)):
        return times
    if not is_all_missing(times):
        raise without_zone(name, kind)
    return pa.nulls(len(times), pa.timestamp(getattr(kind, "unit", "us"), time_zone))


def require_dates(name: Hashable, times: pa.Array) -> None:
    if not (pa.types.is_date(kind := arrow.value_type(times.type)) or is_all_missing(times)):
        raise TypeError(
            f"a window needs dates or periods, but column {name!r} is {kind}; cut times with "
            f"every={{{name!r}: '1d'}} or, for a folder's name, pass "
            f"partition_types={{{name!r}: pa.date32()}}"
        )


def without_zone(name: Hashable, kind: pa.DataType) -> TypeError:
    return TypeError(
        f"time_zone needs times that have a zone, but column {name!r} is {kind}. Say in which zone "
        "they were recorded, with .dt.tz_localize('UTC') in pandas or .dt.replace_time_zone('UTC') "
        "in Polars, where files go through pl.scan_parquet. If they are local already, leave "
        "time_zone out"
    )


def period_starts(times: pa.Array, period: Duration, zone: str | None, week_start: int) -> pa.Array:
    """A dictionary array of each row's start. Periods count from 1970, as in Polars.

    Zoned times are cut in `zone`, or else in their own. If a start lies before the range of their
    unit, all starts get a coarser one.
    """
    kind = arrow.value_type(times.type)
    if not (pa.types.is_timestamp(kind) or pa.types.is_date(kind)):
        if is_all_missing(times):
            return times
        raise TypeError(
            f"every needs dates or timestamps, not dtype {kind}; parse them first or, for a "
            "folder's name, pass partition_types={name: pa.date32()}"
        )
    if zone and arrow.zone_of(kind):
        kind = pa.timestamp(kind.unit, zone)
    if isinstance(times, pa.DictionaryArray):
        starts = _starts(period, week_start, times.dictionary.view(kind))
        return pa.DictionaryArray.from_arrays(times.indices, starts, safe=False)
    return _starts(period, week_start, times.view(kind))


def count_periods(ends: pa.Array, period: Duration) -> int:
    """About how many periods `periods_between` gives, without making them."""
    first, last = map(int, arrow.integers_of(ends))
    tick = NANOSECONDS[time_kind_and_unit(ends.type)[1]]
    days = period.days + 7 * period.weeks + period.months * 365.25 / 12
    return (
        round((last - first) * tick / max(period.nanoseconds or days * NANOSECONDS["D"], tick)) + 1
    )


def periods_between(ends: pa.Array, period: Duration, week_start: int) -> pa.Array:
    """The start of every period from the first of two starts up to and including the second."""
    kind, ticks = ends.type, arrow.integers_of(ends).astype(np.int64)
    tick, zone = NANOSECONDS[time_kind_and_unit(kind)[1]], arrow.zone_of(kind)
    unit, step = _unit_and_step(period, tick)
    clock, readings = Clock(zone, _SECOND // unit) if zone else None, ticks // (unit // tick)
    offsets = clock.offsets(readings) if clock else np.zeros(2, np.int64)
    # Where clocks go back, the readings between the ends may lie outside the ends' own.
    first, last = (readings + (np.sort(offsets) if period.nanoseconds else offsets)) // step
    if period.months:
        first, last = np.array([first, last], "M8[D]").astype("M8[M]").astype(np.int64)
        months = np.arange(first, last + 1, period.months)
        steps = months.astype("M8[M]").astype("M8[D]").astype(np.int64)
    else:
        steps = np.arange(first, last + 1, period.days + 7 * period.weeks or 1)
    starts = np.concatenate(clock.instants(steps * step)) if clock else steps * step
    inside = starts[(readings[0] <= starts) & (starts <= readings[1])] * (unit // tick)
    times = arrow.from_numpy(np.union1d(inside, ticks).astype(f"i{kind.byte_width}"), None, kind)
    return period_starts(times, period, None, week_start).dictionary_decode().unique()


def are_same_starts(starts: pa.Array, others: pa.Array) -> bool:
    """Whether two results of `period_starts` hold the same instants."""
    while isinstance(starts, pa.DictionaryArray):
        starts, others = starts.dictionary_decode(), others.dictionary_decode()
    return bool(starts.view(pa.int64()).equals(others.view(pa.int64())))


def _starts(period: Duration, week_start: int, times: pa.Array) -> pa.Array:
    """Only each distinct day, or fixed period, needs the calendar."""
    kind, nulls = times.type, arrow.nulls_of(times)
    ticks = repeat_over(arrow.integers_of(times), nulls).astype(np.int64, copy=False)
    if not len(ticks):
        return pa.nulls(len(times), pa.dictionary(pa.int32(), kind))
    tick, length = NANOSECONDS[time_kind_and_unit(kind)[1]], period.nanoseconds or NANOSECONDS["D"]
    if length % tick and tick % length:
        raise ValueError(f"every gives a period that is no whole number of the ticks of {kind}")
    unit, step = _unit_and_step(period, tick)
    ticks_per_unit, zone = unit // tick, arrow.zone_of(kind)
    clock, numbers = Clock(zone, _SECOND // unit) if zone else None, WordNumbers()
    if clock:
        instants = ticks // ticks_per_unit
        _require_range(instants, INT64_MAX - 3 * DAY_SECONDS * clock.per_second, kind)
        codes = numbers.number((instants + clock.offsets(instants)) // step)
    else:
        codes = numbers.number(ticks // (step * ticks_per_unit))
    steps = numbers.words()
    if not period.nanoseconds:
        steps = _first_days(steps, period, week_start)
    _require_range(steps, INT64_MAX // step, kind)
    starts = steps * step
    if clock:
        starts, again = clock.instants(starts)
        if period.nanoseconds and (starts != again).any():  # The hour that clocks repeat.
            codes, starts = codes + len(starts) * (instants >= again[codes]), np.r_[starts, again]
    indices = arrow.from_numpy(as_int32(codes), nulls)
    return pa.DictionaryArray.from_arrays(indices, _labels(starts, unit, kind), safe=False)


def _unit_and_step(period: Duration, tick: int) -> tuple[int, int]:
    """The nanoseconds of the unit for starts, and the units in a fixed period or else in a day.

    Units of up to a second leave room at the ends of the range.
    """
    length = period.nanoseconds or NANOSECONDS["D"]
    unit = max(math.gcd(length, _SECOND), tick)
    return unit, max(length // unit, 1)


def _labels(starts: Array, unit: int, kind: pa.DataType) -> pa.Array:
    """Starts that count units of so many nanoseconds, in this type if it reaches them."""
    ticks_per_unit = unit // NANOSECONDS[time_kind_and_unit(kind)[1]]
    limit = (2 ** (kind.bit_width - 1) - 1) // ticks_per_unit
    if starts.min() < -limit and ticks_per_unit >= 1000 and pa.types.is_timestamp(kind):
        coarser = {"ns": "us", "us": "ms", "ms": "s"}[kind.unit]
        return _labels(starts, unit, pa.timestamp(coarser, kind.tz))
    _require_range(starts, limit, kind)
    return arrow.from_numpy((starts * ticks_per_unit).astype(f"i{kind.byte_width}"), None, kind)


def _require_range(values: Array, limit: int, kind: pa.DataType) -> None:
    if not -limit <= int(values.min()) <= int(values.max()) <= limit:
        raise OverflowError(
            f"a time lies so near the end of the range of {kind} that its period does not fit; "
            "make such times missing first"
        )


def _first_days(days: Array, period: Duration, week_start: int) -> Array:
    if period.months:
        months = days.astype("M8[D]").astype("M8[M]").astype(np.int64)
        months -= months % period.months
        return months.astype("M8[M]").astype("M8[D]").astype(np.int64)
    first_week = (_FIRST_MONDAY + week_start) % 7
    origin, length = (first_week, 7 * period.weeks) if period.weeks else (0, period.days)
    return np.asarray(days - (days - origin) % length)
