"""Compare an array with stored values, which may lie outside the range of its type."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dfsketch._base import arrow
from dfsketch._base.arrays import Array
from dfsketch._engine.keys.key_numbers import key_type
from dfsketch._filters.literals import Equals

_FUNCTIONS = {"<": "less", "<=": "less_equal", ">": "greater", ">=": "greater_equal"}
# For each row, `is_in` took 11 ns on integers and 15 on text, and `equal` 0.7 and 10.
_FEW_NUMBERS, _FEW_TEXTS = 8, 1


def as_stored(values: pa.Array) -> pa.Array:
    """The values in a type that Arrow's comparisons take."""
    values = getattr(values, "storage", values)
    kind = values.type
    if pa.types.is_temporal(kind):
        return values.view(pa.int64() if kind.bit_width == 64 else pa.int32())
    if kind in (pa.string(), pa.binary()):
        return values.view(pa.binary())
    if kind.id in arrow.TEXT_TYPES | arrow.BINARY_TYPES:
        return values.cast(pa.large_binary())
    if kind in (pa.bool_(), pa.float16()):
        return values.cast(pa.uint8() if kind == pa.bool_() else pa.float32())
    return values.cast(key_type(kind)) if pa.types.is_decimal(kind) else values


def compare(values: pa.Array, operator: str, stored: Any) -> Array:
    """The flags of null rows are arbitrary."""
    if _fits(stored, values.type):
        other = _array([stored], values.type)[0]
        return arrow.booleans_of(pc.call_function(_FUNCTIONS[operator], [values, other]))
    return np.full(len(values), (stored > 0) == operator.startswith("<"))


class ValueSet:
    """The stored values that equal any of a filter's values."""

    def __init__(self, equals: Sequence[Equals], kind: pa.DataType) -> None:
        points = {first for first, last in equals if first == last and _fits(first, kind)}
        zeros = [-0.0, 0.0] if pa.types.is_floating(kind) and 0 in points else []
        self._points = _array([*points, *zeros], kind)
        self._ranges: list[Equals] = []
        for first, last in sorted(one for one in equals if one.first < one.last):
            if self._ranges and first <= self._ranges[-1].last + 1:  # Consecutive days are one.
                first, earlier_last = self._ranges.pop()
                last = max(last, earlier_last)
            self._ranges.append(Equals(first, last))

    def holds(self, values: pa.Array) -> Array:
        """The flags of null rows are arbitrary."""
        if len(self._points) > (_FEW_NUMBERS if pa.types.is_primitive(values.type) else _FEW_TEXTS):
            tests = [arrow.booleans_of(pc.is_in(values, self._points))]
        else:
            tests = [arrow.booleans_of(pc.equal(values, point)) for point in self._points]
        flags = tests.pop() if tests else np.zeros(len(values), np.bool_)
        for test in tests:
            flags |= test
        for first, last in self._ranges:
            flags |= compare(values, ">=", first) & compare(values, "<=", last)
        return flags


def _fits(stored: Any, kind: pa.DataType) -> bool:
    if pa.types.is_decimal(kind):
        return bool(abs(stored) < 10**kind.precision)
    if pa.types.is_integer(kind):
        lowest = -(1 << kind.bit_width - 1) if pa.types.is_signed_integer(kind) else 0
        return bool(0 <= stored - lowest < 1 << kind.bit_width)
    return True


def _array(stored: list[Any], kind: pa.DataType) -> pa.Array:
    if pa.types.is_decimal(kind):
        stored = [Decimal(f"{digits}e{-kind.scale}") for digits in stored]
    return pa.array(stored, kind)
