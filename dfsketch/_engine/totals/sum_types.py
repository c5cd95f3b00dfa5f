"""The sum of a whole table, from the sums of each dtype that its batches had."""

import functools
import operator
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import Array
from dfsketch._engine.totals.float_sums import rounded_sums
from dfsketch._engine.totals.integer_sums import WideIntegers

_DECIMALS_OF_UNITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}


def can_sum(kind: pa.DataType) -> bool:
    is_scaled = pa.types.is_decimal(kind) or pa.types.is_duration(kind)
    return bool(is_scaled or kind.id in arrow.NUMBER_DTYPES or pa.types.is_boolean(kind))


def zero_sums(kinds: Sequence[pa.DataType], groups: int) -> pa.Array:
    """The sums of no values, in the type that the first of these that can be summed would give."""
    kind = next(filter(can_sum, kinds), pa.int64())
    if pa.types.is_floating(kind):
        return arrow.from_numpy(np.zeros(groups))
    return WideIntegers(np.zeros((1, groups), np.int64)).to_arrow(_exact_types([kind])[0])


def finish_sums(parts: Sequence[tuple[pa.DataType, pa.Array]]) -> pa.Array:
    """Each part is a dtype with the states of its reducer."""
    kinds = [kind for kind, _ in parts]
    if len(set(map(pa.types.is_duration, kinds))) > 1:
        raise TypeError(f"cannot add durations to numbers: it is {' and '.join(map(str, kinds))}")
    if any(map(pa.types.is_floating, kinds)):
        return arrow.from_numpy(float_total(parts))
    total = whole_total(parts)
    for kind in (candidates := _exact_types(kinds)):
        if (fitted := total.to_arrow(kind)) is not None:
            return fitted
    cure = "a coarser unit" if pa.types.is_duration(kinds[0]) else "floats or wider decimals"
    raise OverflowError(f"a sum does not fit in {candidates[-1]}; cast the column to {cure}")


def whole_total(parts: Sequence[tuple[pa.DataType, pa.Array]]) -> WideIntegers:
    """The sum of parts that are no floats, at the largest of their scales."""
    scale = max(scale_of(kind) for kind, _ in parts)
    return functools.reduce(
        operator.add,
        (WideIntegers.of_states(s).times_ten_to(scale - scale_of(kind)) for kind, s in parts),
    )


def float_total(parts: Sequence[tuple[pa.DataType, pa.Array]]) -> Array:
    """All floats share one part."""
    totals = [rounded_sums(states) for kind, states in parts if pa.types.is_floating(kind)]
    if exact := [(kind, states) for kind, states in parts if not pa.types.is_floating(kind)]:
        scale = max(scale_of(kind) for kind, _ in exact)
        totals.append(whole_total(exact).to_floats() / 10.0**scale)
    return functools.reduce(operator.add, totals)


def scale_of(kind: pa.DataType) -> int:
    """How many of a stored integer's decimal digits lie after the point."""
    return (
        _DECIMALS_OF_UNITS[kind.unit] if pa.types.is_duration(kind) else getattr(kind, "scale", 0)
    )


def _exact_types(kinds: Sequence[pa.DataType]) -> list[pa.DataType]:
    """The types to try for a sum, in order."""
    if pa.types.is_duration(kinds[0]):
        return [max(kinds, key=scale_of)]
    if any(map(pa.types.is_decimal, kinds)):
        scale = max(map(scale_of, kinds))
        return [pa.decimal128(38, scale), pa.decimal256(76, scale)][scale > 38 :]
    if pa.uint64() not in kinds:
        return [pa.int64()]
    has_signs = any(map(pa.types.is_signed_integer, kinds))
    return [pa.int64(), pa.uint64()] if has_signs else [pa.uint64()]
