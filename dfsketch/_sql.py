"""`register_sql`. DuckDB's Python API has no aggregates, so those are macros over `list`."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arguments import fraction
from dfsketch._base.arrays import offsets_of, rows_by_label
from dfsketch._base.arrow import Column, as_column
from dfsketch._base.errors import counting_rows_in
from dfsketch._engine.merge import merge_runs
from dfsketch._engine.rankings import FIELDS
from dfsketch._format import cells
from dfsketch._inputs.sketch_columns import read_sketches
from dfsketch._objects.top_sketch import checked_k
from dfsketch._operations import column_operations
from dfsketch._operations.column_operations import FLOAT_FIELDS, Output
from dfsketch._states.decoded_column import Sketches
from dfsketch._values.value_reader import to_python

if TYPE_CHECKING:
    import duckdb

_registering = threading.Lock()
_MACROS = {
    "sketch_merge(s)": "_dfsketch_merge(list(s::BLOB))",
    "sketch_count(s)": "_dfsketch_count(list(s::BLOB))",
    "sketch_estimate(s)": "_dfsketch_estimate(s)",
    "sketch_bounds(s, confidence := 0.95)": "_dfsketch_bounds(s, confidence)",
    "sketch_overlap(a, b)": "_dfsketch_overlap(a, b)",
    "sketch_top(s, k := 10)": "_dfsketch_top(s, k)",
}


def register_sql(connection: duckdb.DuckDBPyConnection) -> None:
    """Add functions on sketches to a DuckDB connection. Nothing is written to its database.

    `sketch_merge(s)` and `sketch_count(s)` are aggregates: the merged sketch, and its estimate.
    `sketch_estimate(s)`, `sketch_bounds(s, confidence)`, `sketch_overlap(a, b)` and
    `sketch_top(s, k)` work on each row, as the accessor's methods do.

    Args:
        connection: A DuckDB connection or cursor. Each needs a call of its own, outside any
            transaction that may be rolled back.

    Examples:
        >>> import duckdb
        >>> visits = pd.DataFrame({"day": [1, 1, 2], "user": ["ann", "bob", "ann"]})
        >>> users = {"users": ("user", "sketch.distinct_sketch")}
        >>> daily = dfsketch.aggregate(visits, users, by="day", output="pyarrow")
        >>> dfsketch.register_sql(connection := duckdb.connect())
        >>> connection.sql("select sketch_count(users) from daily").fetchall()
        [(2.0,)]
    """
    import duckdb

    if connection is not duckdb and not isinstance(connection, duckdb.DuckDBPyConnection):  # type: ignore[comparison-overlap]
        raise TypeError(f"expected a DuckDB connection, not a {type(connection).__name__}")
    with _registering:
        _create_functions(connection)
    for signature, body in _MACROS.items():
        connection.execute(f"create or replace temporary macro {signature} as {body}")


def _create_functions(connection: Any) -> None:
    """All connections to a database share them, so another may have created them."""
    query = "select function_name from duckdb_functions() where function_name like '_dfsketch%'"
    known = {name for (name,) in connection.execute(query).fetchall()}
    for suffix, definition in _functions().items():
        if (name := f"_dfsketch_{suffix}") not in known:
            connection.create_function(name, *definition, type="arrow", null_handling="special")


def _functions() -> dict[str, tuple[Callable[..., pa.Array], Any, Any]]:
    def struct(output: Output) -> str:
        return "STRUCT({})".format(", ".join(f'"{name}" DOUBLE' for name in FLOAT_FIELDS[output]))

    ranking = 'STRUCT(value VARCHAR, "count" BIGINT, "lower" BIGINT, "upper" BIGINT)[]'
    return {
        "merge": (_merge, ["BLOB[]"], "BLOB"),
        "count": (_count, ["BLOB[]"], "DOUBLE"),
        "estimate": (_estimate, ["BLOB"], "DOUBLE"),
        "bounds": (_bounds, ["BLOB", "DOUBLE"], struct(Output.BOUNDS)),
        "overlap": (_overlap, ["BLOB", "BLOB"], struct(Output.OVERLAP)),
        "top": (_top, ["BLOB", "BIGINT"], ranking),
    }


def _in_a_chunk() -> contextlib.AbstractContextManager[None]:
    return counting_rows_in("one of DuckDB's chunks")


def _merged(lists: Column) -> Sketches:
    lengths = arrow.values_of(lists.combine_chunks().value_lengths().fill_null(0))
    flat = pa.chunked_array([chunk.flatten() for chunk in lists.chunks], lists.type.value_type)
    with _in_a_chunk():
        return merge_runs(read_sketches(flat), offsets_of(lengths))


def _merge(lists: Column) -> pa.Array:
    return cells.encode(_merged(lists))


def _count(lists: Column) -> pa.Array:
    return column_operations.sketch_estimates(_merged(lists)).fill_null(0)


def _estimate(sketches: Column) -> pa.Array:
    with _in_a_chunk():
        return column_operations.estimates(sketches)


def _overlap(left: Column, right: Column) -> pa.Array:
    with _in_a_chunk():
        return column_operations.overlaps(0.95, left, right)


def _bounds(sketches: Column, confidences: Column) -> pa.Array:
    def bounds(confidence: object, chosen: Column) -> pa.Array:
        return column_operations.bounds(fraction("confidence", confidence), chosen)

    return _for_each_setting(bounds, confidences, sketches)


def _top(sketches: Column, ks: Column) -> pa.Array:
    def top(k: object, chosen: Column) -> pa.Array:
        lists = column_operations.top_values(checked_k(k), chosen)
        values, *counts = lists.values.flatten()
        items = pa.StructArray.from_arrays([_as_text(values), *counts], FIELDS)
        return pa.LargeListArray.from_arrays(lists.offsets, items, mask=lists.is_null())

    return _for_each_setting(top, ks, sketches)


def _for_each_setting(
    function: Callable[[object, Column], pa.Array], settings: Column, sketches: Column
) -> pa.Array:
    """In SQL, an argument may differ from row to row."""
    coded = settings.combine_chunks().dictionary_encode("encode")
    shares = list(rows_by_label(arrow.values_of(coded.indices).astype(np.int64)))
    with _in_a_chunk():
        parts = [
            function(coded.dictionary[label].as_py(), as_column(sketches.take(rows)))
            for label, rows in shares
        ]
    return pa.concat_arrays(parts).take(np.argsort(np.concatenate([rows for _, rows in shares])))


def _as_text(values: pa.Array) -> pa.Array:
    if values.type.id in arrow.TEXT_TYPES or values.type in (pa.int64(), pa.bool_()):
        return values.cast(pa.large_string())
    texts = (None if value is None else str(value) for value in to_python(values))
    return pa.array(texts, pa.large_string())
