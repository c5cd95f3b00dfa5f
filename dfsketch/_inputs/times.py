"""Python, NumPy and pandas times as exact nanoseconds."""

import datetime as dt
from typing import Any

import numpy as np

from dfsketch._base.arrays import Array
from dfsketch._hashing.kinds import NANOSECONDS, Kind

_EPOCH = dt.datetime(1970, 1, 1)
_MICROSECOND = dt.timedelta(microseconds=1)


def in_arrow_unit(times: Array) -> tuple[Array, str]:
    """NumPy datetimes or timedeltas in the nearest unit that Arrow has, and that unit."""
    unit, _ = np.datetime_data(times.dtype)
    if unit in ("ps", "fs", "as") or (times.dtype.kind == "m" and unit in ("Y", "M")):
        raise TypeError(f"cannot hash values of dtype {times.dtype}")
    unit = unit if unit in ("ms", "us", "ns") else "s"
    return times.astype(f"{times.dtype.kind}8[{unit}]", copy=False), unit


def nanoseconds_of(value: Any) -> tuple[Kind, int]:
    is_zoned = isinstance(value, dt.datetime | dt.time) and value.tzinfo is not None
    is_duration = isinstance(value, dt.timedelta | np.timedelta64)
    instant = Kind.ZONED_INSTANT if is_zoned else Kind.NAIVE_INSTANT
    kind = Kind.DURATION if is_duration else instant
    value = getattr(value, "asm8", value)  # pandas keeps nanoseconds there, in UTC.
    if isinstance(value, np.generic):
        times, unit = in_arrow_unit(np.array([value]))
        return kind, int(times.view(np.int64)[0]) * NANOSECONDS[unit]
    if isinstance(value, dt.time):
        if is_zoned:
            raise TypeError("cannot hash a time of day that has a time zone (dtype object)")
        kind, value = Kind.TIME_OF_DAY, dt.datetime.combine(_EPOCH, value)
    if isinstance(value, dt.datetime):
        value = value.replace(tzinfo=None) - _EPOCH - (value.utcoffset() or dt.timedelta())
    elif isinstance(value, dt.date):
        value = value - _EPOCH.date()
    return kind, 1000 * (value // _MICROSECOND)
