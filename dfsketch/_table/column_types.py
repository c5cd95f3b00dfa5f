"""Arrow's types, in the fewer that Delta has, and back.

https://github.com/delta-io/delta/blob/master/PROTOCOL.md#primitive-types
"""

import contextlib
import re

import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._values.common_types import unify_types

_DECIMAL_DIGITS = 38
_DECIMAL = re.compile(r"decimal128\((\d+), (\d+)\)")
_ZONED = re.compile(r"timestamp\[(\w+), tz=(.+)\]")


def parse_type(text: str) -> pa.DataType:
    """The inverse of `str`, for the types that a table can hold."""
    if found := _DECIMAL.fullmatch(text):
        return pa.decimal128(*map(int, found.groups()))
    found = _ZONED.fullmatch(text)
    return pa.timestamp(*found.groups()) if found else pa.type_for_alias(text)


def readable_type(kind: pa.DataType) -> pa.DataType | None:
    """The widest type of this meaning that a table holds. None if there is none."""
    if kind == pa.uint64():
        return pa.decimal128(20)
    if pa.types.is_decimal128(kind) and 0 <= kind.scale <= _DECIMAL_DIGITS:
        return pa.decimal128(_DECIMAL_DIGITS, kind.scale)
    if pa.types.is_timestamp(kind):
        return pa.timestamp("us", kind.tz)
    widest = {
        pa.types.is_boolean: pa.bool_(),
        pa.types.is_integer: pa.int64(),
        pa.types.is_floating: pa.float64(),
        pa.types.is_date: pa.date32(),
        pa.types.is_duration: pa.duration("us"),
        pa.types.is_time: pa.time64("us"),
        pa.types.is_large_string: pa.large_string(),
        pa.types.is_large_binary: pa.large_binary(),
    }
    return next((wide for is_of_kind, wide in widest.items() if is_of_kind(kind)), None)


def delta_type(kind: pa.DataType) -> pa.DataType:
    """Delta has no zones, and no durations or times of day, which become microseconds."""
    wide = readable_type(kind)
    if wide in (pa.duration("us"), pa.time64("us")):
        return pa.int64()
    return pa.timestamp("us", "UTC") if arrow.zone_of(kind) else wide


def common_type(name: str, known: pa.DataType | None, values: pa.Array) -> pa.DataType:
    """The type that `aggregate` would give a column, if Delta can go on storing it as it does."""
    if pa.types.is_dictionary(values.type):
        raise TypeError(
            f"column {name!r} has ordered categories, whose order a Delta table cannot keep; "
            "take the extreme of their codes"
        )
    if readable_type(values.type) is None:
        raise TypeError(
            f"column {name!r} is {values.type}, which a Delta table cannot keep; "
            "cast it to text, a number or a time"
        )
    if known is None or known == values.type:
        return values.type
    with contextlib.suppress(TypeError):
        common = unify_types(name, [_telling_value(known), values]).type
        if arrow.zone_of(known):
            common = pa.timestamp(common.unit, known.tz)
        if readable_type(common) == readable_type(known):
            return common
    raise TypeError(
        f"column {name!r} is {known} in the table and {values.type} in this batch; cast its "
        "source if that loses nothing, or else start a new table, and cast every batch to the "
        "wider type"
    )


def _telling_value(kind: pa.DataType) -> pa.Array:
    """One that no narrower type holds."""
    if pa.types.is_floating(kind):
        return pa.array([0.5]).cast(kind)
    if kind == pa.uint64():
        return pa.array([2**63], kind)
    if pa.types.is_temporal(kind):
        return pa.array([0], f"int{kind.bit_width}").view(kind)
    return pa.array(["0"]).cast(kind) if kind != pa.bool_() else pa.array([False])


def to_delta(name: str, values: pa.Array, kind: pa.DataType) -> pa.Array:
    """`kind` is their `common_type`."""
    try:
        return values.cast(kind).cast(readable_type(kind)).cast(delta_type(kind))
    except pa.ArrowInvalid as error:
        raise TypeError(
            f"column {name!r} has a value that a Delta table cannot keep: {error}. "
            "Its times end at microseconds, so round them or cut them with every="
        ) from None


def narrowed(values: pa.Array, kind: pa.DataType) -> pa.Array:
    """Times that nanoseconds do not reach stay in microseconds, as they would in `aggregate`."""
    try:
        return values.cast(kind)
    except pa.ArrowInvalid:
        return values
