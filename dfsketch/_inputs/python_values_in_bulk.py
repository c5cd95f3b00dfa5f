"""Dates, times, decimals, UUIDs and buffers of one class as Arrow arrays, in bulk."""

import contextlib
import datetime as dt
import decimal
import uuid
from collections.abc import Sequence
from operator import attrgetter
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dfsketch._base.arrays import Array

Objects: TypeAlias = Sequence[Any] | Array

_DECIMAL_DIGITS = 38


def convert_in_bulk(values: Objects, kind: type) -> pa.Array | None:
    """None if these need care one by one. The only missing value among them is None."""
    if kind is dt.date:
        return pa.array(values, pa.date32())
    if kind is decimal.Decimal:
        return _decimals(values)
    if kind in (memoryview, bytearray):  # As some database drivers give.
        with contextlib.suppress(pa.ArrowException):  # Unless a view has gaps.
            return pa.array(values, pa.large_binary())
    if kind is uuid.UUID:
        return pa.array([value and value.bytes for value in values], pa.large_binary())
    if kind is dt.timedelta:
        try:
            return pa.array(values, pa.duration("us"))
        except pa.ArrowInvalid:
            return None
    if kind in (dt.datetime, dt.time):
        zones = set(map(type, map(attrgetter("tzinfo"), filter(None, values))))
        if zones == {type(None)}:
            return pa.array(values, pa.timestamp("us") if kind is dt.datetime else pa.time64("us"))
    return None


def _decimals(values: Objects) -> pa.Array | None:
    """Through text, which is the quickest way out of a `Decimal`."""
    texts = pa.array(list(map(str, values)), pa.large_string())
    texts = pc.if_else(pc.equal(texts, "None"), None, texts)
    letters = np.frombuffer(texts.buffers()[2], np.uint8)
    if letters.max() > ord("9") and pc.any(pc.match_substring_regex(texts, "[EeNI]")).as_py():
        return None  # An exponent, NaN or infinity.
    lengths, points = pc.binary_length(texts), pc.find_substring(texts, ".")
    fractions = pc.if_else(pc.less(points, 0), 1, pc.subtract(lengths, points))
    scale = pc.max(fractions).as_py() - 1
    if scale + pc.max(lengths).as_py() > _DECIMAL_DIGITS:
        return None
    decimals = texts.cast(pa.decimal128(_DECIMAL_DIGITS, scale))
    try:
        return decimals.cast(pa.int64())  # As one by one, whole numbers are integers.
    except pa.ArrowInvalid:
        return decimals
