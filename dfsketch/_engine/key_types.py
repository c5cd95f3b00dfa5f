"""One type for a key column whose dtype drifts between batches."""

from collections.abc import Sequence

import pyarrow as pa

from dfsketch._base.arrow import Column
from dfsketch._hashing.values import time_kind_and_unit

_TIME_UNITS = ("ns", "us", "ms", "s")


def unify_keys(name: object, parts: Sequence[pa.Array]) -> Column:
    """Concatenate, casting only in ways that keep every value."""
    typed = [part for part in parts if part.null_count < len(part)] or parts[:1]
    kinds = list(dict.fromkeys(part.type for part in typed))
    for kind in _candidates(kinds):
        try:
            return pa.chunked_array([_cast(part, kind) for part in parts], kind)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            continue
    found = " and ".join(
        f"period[{kind.freq}]" if hasattr(kind, "freq") else str(kind) for kind in kinds
    )
    raise TypeError(
        f"key {name!r} is {found} in different batches, and no dtype holds both exactly"
    )


def _cast(part: pa.Array, kind: pa.DataType) -> pa.Array:
    if part.type == kind:
        return part
    return pa.nulls(len(part), kind) if part.null_count == len(part) else part.cast(kind)


def _candidates(kinds: list[pa.DataType]) -> list[pa.DataType]:
    if len(kinds) == 1:
        return kinds
    if all(map(_is_binary_number, kinds)):
        return [pa.int64(), pa.uint64(), pa.float64()]
    if all(pa.types.is_decimal(kind) or pa.types.is_integer(kind) for kind in kinds):
        scale = max(getattr(kind, "scale", 0) for kind in kinds)
        return [pa.decimal128(38, scale), pa.decimal256(76, scale)]
    if all(map(pa.types.is_temporal, kinds)):
        meanings = {time_kind_and_unit(kind)[0] for kind in kinds}
        return [min(kinds, key=_coarseness)] if len(meanings) == 1 else []
    return []


def _is_binary_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or kind == pa.bool_())


def _coarseness(kind: pa.DataType) -> int:
    return len(_TIME_UNITS) if pa.types.is_date(kind) else _TIME_UNITS.index(kind.unit)
