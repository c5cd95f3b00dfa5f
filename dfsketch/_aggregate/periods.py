"""Cut times down to the start of their period, in their own zone."""

from collections.abc import Hashable, Mapping

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import Array
from dfsketch._base.picking import as_int32, repeat_over
from dfsketch._engine.keys.word_numbers import WordNumbers
from dfsketch._hashing.kinds import NANOSECONDS
from dfsketch._hashing.values import time_kind_and_unit
from dfsketch._inputs.sketch_columns import is_all_missing
from dfsketch._operations.durations import Duration, parse_duration, utc_offsets

_FIRST_MONDAY = 4  # Days after the epoch.


def parse_every(every: object) -> dict[Hashable, Duration]:
    if every is not None and not isinstance(every, Mapping):
        raise TypeError(f"every must map keys to durations, as in every={{'ts': {every!r}}}")
    periods = {name: parse_duration("every", value) for name, value in (every or {}).items()}
    for name, period in periods.items():
        if np.count_nonzero(period) > 1:
            raise ValueError(f"every cannot mix months, weeks, days and hours for {name!r}")
    return periods


def period_starts(times: pa.Array, period: Duration) -> pa.Array:
    """A dictionary array of each row's start. Periods count from 1970, as in Polars."""
    kind = arrow.value_type(times.type)
    if not (pa.types.is_timestamp(kind) or pa.types.is_date(kind)):
        if is_all_missing(times):
            return times
        raise TypeError(
            f"every needs dates or timestamps, not dtype {kind}; parse them first or, for a "
            "folder's name, pass partition_types={name: pa.date32()}"
        )
    if isinstance(times, pa.DictionaryArray):
        starts = _starts(period, times.dictionary)
        return pa.DictionaryArray.from_arrays(times.indices, starts, safe=False)
    return _starts(period, times)


def _starts(period: Duration, times: pa.Array) -> pa.Array:
    """Only each distinct day, or fixed period, needs the calendar."""
    kind, nulls = times.type, arrow.nulls_of(times)
    ticks = repeat_over(arrow.integers_of(times), nulls).astype(np.int64, copy=False)
    if not len(ticks):
        return pa.nulls(len(times), pa.dictionary(pa.int32(), kind))
    tick, length = NANOSECONDS[time_kind_and_unit(kind)[1]], period.nanoseconds or NANOSECONDS["D"]
    if length % tick and tick % length:
        raise ValueError(f"every gives a period that is no whole number of the ticks of {kind}")
    step, is_zoned = max(length // tick, 1), bool(getattr(kind, "tz", None))
    on_clock = ticks + utc_offsets(ticks, kind) if is_zoned else ticks
    numbers = WordNumbers()
    codes, steps = numbers.number(on_clock // step), numbers.words()
    starts = (steps if period.nanoseconds else _first_days(steps, period)) * step
    if is_zoned:
        starts, again = _instants(starts, kind, NANOSECONDS["D"] // tick)
        if period.nanoseconds and (starts != again).any():  # The hour that clocks repeat.
            codes, starts = codes + len(starts) * (ticks >= again[codes]), np.r_[starts, again]
    labels = arrow.from_numpy(starts.astype(f"i{kind.bit_width // 8}"), None, kind)
    indices = arrow.from_numpy(as_int32(codes), nulls)
    return pa.DictionaryArray.from_arrays(indices, labels, safe=False)


def _instants(on_clock: Array, kind: pa.DataType, day: int) -> tuple[Array, Array]:
    """The first and the last time that clocks show these readings, or else skip them."""
    early, late = (on_clock - utc_offsets(on_clock + shift, kind) for shift in (-day, day))
    is_early, is_late = (guess + utc_offsets(guess, kind) == on_clock for guess in (early, late))
    return np.where(is_early | ~is_late, early, late), np.where(is_late, late, early)


def _first_days(days: Array, period: Duration) -> Array:
    if period.months:
        months = days.astype("M8[D]").astype("M8[M]").astype(np.int64)
        months -= months % period.months
        return months.astype("M8[M]").astype("M8[D]").astype(np.int64)
    origin, length = (_FIRST_MONDAY, 7 * period.weeks) if period.weeks else (0, period.days)
    return np.asarray(days - (days - origin) % length)
