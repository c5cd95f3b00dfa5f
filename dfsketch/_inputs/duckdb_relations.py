"""DuckDB relations as Arrow batches, without the changes of meaning in DuckDB's own export."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, cast

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.dictionaries import as_ordered
from dfsketch._base.errors import warn

if TYPE_CHECKING:
    from duckdb import DuckDBPyRelation
    from duckdb.sqltypes import DuckDBPyType

# A batch's text or bytes must stay under 2 GiB, so DuckDB's default of a million is too many.
_BATCH_ROWS = 1 << 17
_DAY_MICROSECONDS = 86_400 * 10**6
_INTERVAL = np.dtype([("months", "i4"), ("days", "i4"), ("nanoseconds", "i8")])


def read_relation(
    relation: DuckDBPyRelation, positions: Iterable[int], rows: int = _BATCH_ROWS
) -> Iterator[pa.RecordBatch]:
    """The columns at these positions. The first batch is empty, and tells their types."""
    positions, all_names, all_kinds = list(positions), relation.columns, relation.types
    names, kinds = [all_names[at] for at in positions], [all_kinds[at] for at in positions]
    for name, kind in zip(names, kinds, strict=True):
        inner = {nested.id for nested in _nested_types(kind)}
        if "time with time zone" in {kind.id, *inner}:
            warn(f"DuckDB drops the zones of column {name!r} on export; cast it to TIME or VARCHAR")
        if "uhugeint" in inner:
            warn(f"DuckDB exports a UHUGEINT inside column {name!r} as signed; cast it to VARCHAR")
    # By position, since a join may repeat a name, and DuckDB's names ignore case.
    terms = [f"{_term(at + 1, kind)} AS c{at}" for at, kind in zip(positions, kinds, strict=True)]
    chosen = relation.project(", ".join(terms) or "NULL")
    reader = (getattr(chosen, "to_arrow_reader", None) or chosen.fetch_arrow_reader)(rows)
    for batch in arrow.with_empty_batch(reader):
        yield pa.RecordBatch.from_arrays(list(map(_restore, batch.columns, kinds)), names)


def _term(number: int, kind: DuckDBPyType) -> str:
    exported = "VARCHAR" if kind.id == "uhugeint" else _with_blobs(kind)
    return f"#{number}" if exported is kind else f"CAST(#{number} AS {exported})"


def _children(kind: DuckDBPyType) -> list[tuple[str, DuckDBPyType]]:
    if kind.id not in ("list", "array", "struct", "tuple", "union", "map"):
        return []
    # An array also lists its size, and a union its tag.
    parts = {"array": slice(1), "union": slice(1, None)}
    return cast("list[tuple[str, DuckDBPyType]]", kind.children[parts.get(kind.id, slice(None))])


def _nested_types(kind: DuckDBPyType) -> Iterator[DuckDBPyType]:
    for _, child in _children(kind):
        yield child
        yield from _nested_types(child)


def _with_blobs(kind: DuckDBPyType) -> DuckDBPyType:
    """The type with bytes for its UUIDs, which DuckDB exports as text."""
    import duckdb

    if not any(nested.id == "uuid" for nested in _nested_types(kind)):
        return duckdb.sqltype("BLOB") if kind.id == "uuid" else kind
    children = enumerate(_children(kind))
    types = {name or f"#{position}": _with_blobs(child) for position, (name, child) in children}
    if kind.id in ("struct", "tuple", "union"):
        return duckdb.union_type(types) if kind.id == "union" else duckdb.struct_type(types)
    return (duckdb.map_type if kind.id == "map" else duckdb.list_type)(*types.values())


def _restore(array: pa.Array, kind: DuckDBPyType) -> pa.Array:
    if kind.id == "uuid":
        return pa.ExtensionArray.from_storage(pa.uuid(), array.cast(pa.binary(16)))
    if kind.id == "enum":
        return as_ordered(array)
    if kind.id == "uhugeint":  # DuckDB's decimal would turn negative from 2**127.
        return array.cast(pa.decimal256(39, 0))
    return _as_duration(array) if kind.id == "interval" else array


def _as_duration(intervals: pa.Array) -> pa.Array:
    """As in DuckDB's comparisons, a day is 24 hours. Months have no length, and are left."""
    parts, nulls = arrow.values_of(intervals, _INTERVAL), arrow.nulls_of(intervals)
    present = parts if nulls is None else parts[~nulls]
    if present["months"].any() or (np.abs(present["days"]) > 2**62 // _DAY_MICROSECONDS).any():
        return intervals
    ticks = parts["days"].astype(np.int64) * _DAY_MICROSECONDS + parts["nanoseconds"] // 1000
    return arrow.from_numpy(ticks, nulls, pa.duration("us"))
