"""A filter's value in a column's type: the first and the last stored value that equal it.

Stored values are whole numbers for integers, booleans, decimals and times, floats for floats, and
bytes for the rest. A day equals many timestamps. No integer equals 1.5, so for that value the
first is 2 and the last is 1, which keeps `<` and `>` right.
"""

import datetime as dt
import math
import numbers
import re
import uuid
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.clocks import DAY_SECONDS, Clock
from dfsketch._hashing.kinds import NANOSECONDS, Kind
from dfsketch._hashing.values import time_kind_and_unit
from dfsketch._inputs.columns import is_instance
from dfsketch._inputs.times import nanoseconds_of

_SECOND = NANOSECONDS["s"]
_DAY = re.compile(r"\d{4}-?\d\d-?\d\d")
_EXTRA_DIGITS = re.compile(r"[.,]\d{6}(\d+)")  # Python's times end at microseconds.
_BEYOND_ANY_TYPE = 10**100


class Equals(NamedTuple):
    first: Any
    last: Any


class Incomparable(Exception):
    """Its message, if it has one, is advice."""


def plain_value(value: Any) -> Any:
    """A scalar of Arrow or NumPy as Python's own, where that keeps its meaning."""
    if isinstance(value, pa.Scalar):
        has_nanoseconds = value.is_valid and value.type == pa.timestamp("ns")
        return np.datetime64(value.value, "ns") if has_nanoseconds else value.as_py()
    if isinstance(value, np.ndarray):
        value = value[()]
    if isinstance(value, np.datetime64 | np.timedelta64):
        return value.item() if value.dtype == "M8[D]" else value
    return value.item() if isinstance(value, np.generic) else value


def is_naive_time(value: object) -> bool:
    """Whether the value, compared with zoned times, takes their zone."""
    value = _parse_time(value)[0] if isinstance(value, str) else value
    return getattr(value, "tzinfo", None) is None


def equals_of(value: Any, kind: pa.DataType) -> Equals:
    try:
        return _equals_of(value, kind)
    except (ValueError, ArithmeticError, TypeError):
        raise Incomparable from None


def _equals_of(value: Any, kind: pa.DataType) -> Equals:
    if isinstance(kind, pa.BaseExtensionType):
        return _of_extension(value, kind)
    if kind.id in arrow.TEXT_TYPES | arrow.BINARY_TYPES:
        return _of_bytes(value, kind)
    if pa.types.is_temporal(kind) and not pa.types.is_interval(kind):
        return _of_time(value, kind)
    if pa.types.is_boolean(kind) and isinstance(value, str):
        value = ["false", "true"].index(value.lower())
    number = Decimal(value) if isinstance(value, str) else value
    is_number = isinstance(number, numbers.Real | Decimal) and number == number
    if not is_number or isinstance(number, np.timedelta64):
        raise Incomparable
    if pa.types.is_floating(kind):
        with np.errstate(over="ignore"):
            rounded = float(arrow.NUMBER_DTYPES[kind.id].type(float(number)))
        return Equals(rounded, rounded)
    if pa.types.is_decimal(kind):
        # The float 0.1 is meant as the decimal that it prints as.
        exact = _fraction(Decimal(repr(number)) if isinstance(number, float) else number)
        return _whole_numbers(exact * Fraction(10) ** kind.scale)
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        return Equals(value, value) if type(value) is int else _whole_numbers(_fraction(number))
    raise Incomparable


def _fraction(number: Any) -> Fraction:
    return Fraction(max(min(number, _BEYOND_ANY_TYPE), -_BEYOND_ANY_TYPE))


def _whole_numbers(number: Fraction) -> Equals:
    return Equals(math.ceil(number), math.floor(number))


def _of_bytes(value: object, kind: pa.DataType) -> Equals:
    if isinstance(value, str):
        return Equals(value.encode(), value.encode())
    if kind.id in arrow.TEXT_TYPES:
        raise Incomparable(
            "pass the value as text or, for a folder's name, give its type in partition_types"
        )
    if isinstance(value, bytes | bytearray | uuid.UUID):
        content = value.bytes if isinstance(value, uuid.UUID) else bytes(value)
        return Equals(content, content)
    raise Incomparable


def _of_extension(value: Any, kind: pa.DataType) -> Equals:
    if kind.extension_name == "arrow.uuid" and isinstance(value, str):
        value = uuid.UUID(value)
    if kind.extension_name != "pandas.period":
        return _equals_of(value, kind.storage_type)
    import pandas as pd

    is_period = is_instance(value, "pandas", "Period")
    if not (is_period or isinstance(value, str | dt.date)):
        raise Incomparable
    period = (
        value if is_period else pd.Period(value if isinstance(value, dt.datetime) else str(value))
    )
    return Equals(*(period.asfreq(kind.freq, end).ordinal for end in ("start", "end")))


def _of_time(value: Any, kind: pa.DataType) -> Equals:
    meaning, unit = time_kind_and_unit(kind)
    extra_nanoseconds = 0
    if isinstance(value, str):
        value, extra_nanoseconds = _parse_time(value, meaning is Kind.TIME_OF_DAY)
    if not isinstance(value, dt.date | dt.time | dt.timedelta | np.datetime64 | np.timedelta64):
        raise Incomparable
    if isinstance(value, np.datetime64) and np.datetime_data(value.dtype)[0] in ("Y", "M", "W"):
        raise Incomparable("compare with its first day and with the first of the next")
    given, start = nanoseconds_of(value)
    start += extra_nanoseconds
    is_day = isinstance(value, dt.date) and not isinstance(value, dt.datetime)
    stop = start + (DAY_SECONDS * _SECOND if is_day else 1)
    if (given, meaning) == (Kind.NAIVE_INSTANT, Kind.ZONED_INSTANT):
        start = _instant(start, kind.tz)
        stop = _instant(stop, kind.tz) if is_day else start + 1
    elif (given, meaning) == (Kind.ZONED_INSTANT, Kind.NAIVE_INSTANT):
        raise Incomparable("the value has a time zone, and the column has none")
    elif given is not meaning:
        raise Incomparable
    tick = NANOSECONDS[unit]
    return Equals(-(-start // tick), (stop - 1) // tick)


def _parse_time(text: str, is_time_of_day: bool = False) -> tuple[dt.date | dt.time, int]:
    """ISO 8601 text as a time, and the nanoseconds that it cannot hold."""
    if _DAY.fullmatch(text):
        return dt.date.fromisoformat(text), 0
    digits = _EXTRA_DIGITS.search(text)
    time = dt.time.fromisoformat(text) if is_time_of_day else dt.datetime.fromisoformat(text)
    return time, int(digits[1].ljust(3, "0")[:3]) if digits else 0


def _instant(reading: int, zone: str) -> int:
    """When the zone's clocks first show these nanoseconds."""
    seconds, rest = divmod(reading, _SECOND)
    first, _ = Clock(zone).instants(np.array([seconds]))
    return int(first[0]) * _SECOND + rest
