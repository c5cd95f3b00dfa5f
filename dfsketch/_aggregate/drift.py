"""Value columns whose kind changes between batches, so that one thing would count as two."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.errors import warn
from dfsketch._base.missing import is_all_missing
from dfsketch._base.picking import repeat_over
from dfsketch._engine.morsels import Batch
from dfsketch._hashing.kinds import Canonical, Kind
from dfsketch._hashing.values import time_kind_and_unit
from dfsketch._inputs.python_values import item_names
from dfsketch._operations.mistakes import EXACT_INTEGERS
from dfsketch._states.family import Family
from dfsketch._values.common_types import ByType

_PANDAS_KINDS = {"pandas.period": Kind.PERIOD, "pandas.interval": Kind.INTERVAL}


class Trait(NamedTuple):
    """What a batch holds at one place within a column's values."""

    place: tuple[int, ...]
    kind: Kind
    fields: tuple[str, ...] = ()
    is_rounded: bool = False  # Floats too large to hold every integer.


# For each column, the traits of each different batch, and that batch's dtype.
Kinds = dict[Hashable, dict[frozenset[Trait], str]]


@dataclass
class _SeenType:
    kind: pa.DataType
    has_values: bool = False
    is_rounded: bool = False


class KindsSeen:
    """The types of the counted columns' batches, gathered on any thread."""

    def __init__(self, names: Iterable[Hashable]) -> None:
        self._types = {name: ByType[_SeenType]() for name in names}

    def add(self, batch: Batch) -> None:
        for name, types in self._types.items():
            values = batch.columns[name]
            seen = types.get([values.type], batch.first_row, partial(_SeenType, values.type))
            if seen.has_values and arrow.value_type(seen.kind).id not in EXACT_INTEGERS:
                continue
            if isinstance(values, pa.DictionaryArray) and values.null_count < len(values):
                values = values.dictionary
            if not (seen.has_values or is_all_missing(values)):
                seen.has_values = True
            if not seen.is_rounded and _is_rounded(values):
                seen.is_rounded = True

    def result(self) -> Kinds:
        return {
            name: {
                _traits_of(seen): _dtype_name(seen.kind)
                for seen in types.in_order()
                if seen.has_values
            }
            for name, types in self._types.items()
        }


def _traits_of(seen: _SeenType) -> frozenset[Trait]:
    return frozenset(
        [Trait((), Kind.FLOAT, (), True)] if seen.is_rounded else _traits(seen.kind, ())
    )


def united(parts: Iterable[Kinds]) -> Kinds:
    whole: Kinds = {}
    for part in parts:
        for name, batches in part.items():
            whole.setdefault(name, {}).update(batches)
    return whole


def find_drift(name: Hashable, kinds: Kinds, families: list[Family]) -> tuple[str, str] | None:
    """Two dtypes of a column, under which one thing would count twice."""
    batches = kinds.get(name, {})
    for first, second in itertools.permutations(batches, 2):
        for pair in itertools.product(first - second, second):
            if any(_counts_twice(*pair, family) for family in families):
                return batches[first], batches[second]
    return None


def warn_of_drift(name: Hashable, kinds: Kinds, families: list[Family]) -> None:
    if dtypes := find_drift(name, kinds, families):
        warn(
            f"column {name!r} is {dtypes[0]} in some batches and {dtypes[1]} in "
            "others, so a value in both may count twice; give it one dtype, as with "
            f"pd.read_csv(..., dtype={{{name!r}: str}}) or a cast in a LazyFrame"
        )


def _counts_twice(trait: Trait, other: Trait, family: Family) -> bool:
    if trait.place != other.place:
        return False
    if trait.kind != other.kind:
        return trait.is_rounded or other.is_rounded or family.tells_apart({trait.kind, other.kind})
    if not (trait.fields and other.fields):
        return False
    has_moved = any(
        a != b and a in other.fields for a, b in zip(trait.fields, other.fields, strict=False)
    )
    return has_moved or len(trait.fields) != len(other.fields)


def _is_rounded(values: pa.Array) -> bool:
    if values.type.id not in EXACT_INTEGERS:
        return False
    floats = repeat_over(arrow.values_of(values), arrow.nulls_of(values))
    extremes = (np.fmin.reduce(floats, initial=0), np.fmax.reduce(floats, initial=0))
    return any(EXACT_INTEGERS[values.type.id] <= abs(extreme) <= 2.0**64 for extreme in extremes)


def _traits(kind: pa.DataType, place: tuple[int, ...]) -> Iterator[Trait]:
    children = [kind.field(position) for position in range(kind.num_fields)]
    if isinstance(kind, Canonical):
        yield Trait(place, kind.kind)
    elif isinstance(kind, pa.BaseExtensionType):
        known = _PANDAS_KINDS.get(kind.extension_name)
        yield from [Trait(place, known)] if known else _traits(kind.storage_type, place)
    elif pa.types.is_dictionary(kind) or pa.types.is_run_end_encoded(kind):
        yield from _traits(kind.value_type, place)
    elif pa.types.is_union(kind):
        for child in children:
            yield from _traits(child.type, place)
    elif pa.types.is_nested(kind):
        is_struct, names = pa.types.is_struct(kind), [child.name for child in children]
        has_names = is_struct and names != item_names(len(names))
        yield Trait(place, Kind.NESTED, tuple(names) if has_names else ())
        for position, child in enumerate(children):
            yield from _traits(child.type, (*place, position if is_struct else -1))
    elif not pa.types.is_null(kind):
        yield Trait(place, _plain_kind(kind))


def _plain_kind(kind: pa.DataType) -> Kind:
    if kind.id in arrow.TEXT_TYPES | arrow.BINARY_TYPES:
        return Kind.TEXT if kind.id in arrow.TEXT_TYPES else Kind.BYTES
    if pa.types.is_temporal(kind):
        return time_kind_and_unit(kind)[0]
    if pa.types.is_decimal(kind) and kind.scale > 0:
        return Kind.DECIMAL
    return Kind.FLOAT if pa.types.is_floating(kind) else Kind.INTEGER


def _dtype_name(kind: pa.DataType) -> str:
    if isinstance(kind, Canonical):
        return f"object ({kind.kind.name.lower().replace('_', ' ')})"
    if pa.types.is_dictionary(kind):
        return _dtype_name(kind.value_type)
    if pa.types.is_union(kind):
        return " or ".join(_dtype_name(field.type) for field in kind if field.type != pa.null())
    return str(kind).replace("large_", "").replace("_view", "")
