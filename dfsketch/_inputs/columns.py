"""Any supported container of values as one Arrow column."""

import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from dfsketch._base.arrays import INT64_MAX, Array
from dfsketch._base.arrow import Column, as_column
from dfsketch._base.checks import require_length
from dfsketch._hashing.extensions import as_described, fields_of
from dfsketch._hashing.whole_numbers import WholeNumbers
from dfsketch._inputs.duckdb_relations import read_relation
from dfsketch._inputs.numpy_arrays import from_ndarray
from dfsketch._inputs.python_values import from_objects, struct_of


def is_instance(value: object, library: str, *names: str) -> bool:
    """`isinstance` against a library's classes, without importing the library."""
    module = sys.modules.get(library)
    return module is not None and isinstance(value, tuple(getattr(module, n) for n in names))


def is_scalar(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 0
    if isinstance(value, str | bytes | bytearray | memoryview | Mapping | pa.Scalar):
        return True
    return (
        not isinstance(value, Iterable)
        and not hasattr(value, "__arrow_c_stream__")
        and not isinstance(value, pa.RecordBatch)
    )


def to_column(values: Any) -> Column:
    if isinstance(values, pa.ChunkedArray):
        return values
    if isinstance(values, pa.Array):
        return as_column(values)
    if is_instance(values, "polars", "LazyFrame", "Expr"):
        raise TypeError(f"expected values, not a Polars {type(values).__name__}; collect it first")
    if (columns := _frame_columns(values)) is not None:
        return rows_of([to_column(column) for column in columns])
    if is_instance(values, "polars", "Series"):
        from dfsketch._inputs.polars_series import from_polars

        return from_polars(values)
    if is_instance(values, "pandas", "Series", "Index") or is_instance(
        values, "pandas.api.extensions", "ExtensionArray"
    ):
        from dfsketch._inputs.pandas_series import from_pandas

        return from_pandas(values)
    if isinstance(values, pa.Scalar):
        return as_column(pa.repeat(values, 1))
    if is_scalar(values):
        return as_column(from_objects([values]))
    if isinstance(values, np.ndarray):
        return as_column(from_ndarray(values))
    if hasattr(values, "__arrow_c_stream__"):
        column = pa.chunked_array(values)
        return rows_of(fields_of(column)) if pa.types.is_struct(column.type) else column
    return as_column(from_objects(list(values)))


def _frame_columns(frame: Any) -> list[Any] | None:
    if isinstance(frame, pa.Table | pa.RecordBatch):
        return list(map(as_described, frame.columns, frame.schema))
    if is_instance(frame, "duckdb", "DuckDBPyRelation"):
        return pa.Table.from_batches(read_relation(frame, range(len(frame.columns)))).columns  # type: ignore[no-any-return]
    if is_instance(frame, "polars", "DataFrame"):
        return list(frame.get_columns())
    if is_instance(frame, "pandas", "DataFrame"):
        return [column for _, column in frame.items()]
    if is_instance(frame, "pandas", "MultiIndex"):
        return [frame.get_level_values(level) for level in range(frame.nlevels)]
    return None


def rows_of(columns: list[Column]) -> Column:
    """The rows of several columns as one value each. One column stands for itself."""
    if not columns:
        raise ValueError("a row needs at least one column")
    if len(columns) == 1:
        return columns[0]
    table = pa.Table.from_arrays(columns, [str(position) for position in range(len(columns))])
    batches = [batch.columns for batch in table.to_batches()]
    batches = batches or [[pa.nulls(0, column.type) for column in columns]]
    return pa.chunked_array([struct_of(fields, len(fields[0])) for fields in batches])


def refuse_column_name(weights: object) -> None:
    if isinstance(weights, str):
        raise TypeError(f"pass the weights themselves, such as frame[{weights!r}], not their name")


def to_weights(weights: object, count: int, first_row: int = 0) -> Array:
    """One whole weight for each of `count` values; a single number serves them all."""
    refuse_column_name(weights)
    words, missing = WholeNumbers("weights").hash_column(to_column(weights))
    numbers = words.view(np.int64)
    if missing is not None and missing.any():
        raise ValueError(f"weights must not be missing, but row {first_row + missing.argmax()} is")
    if (numbers < -INT64_MAX).any():
        raise ValueError("weights must be above -2**63")
    if is_scalar(weights):
        return np.repeat(numbers, count)
    require_length(count, "weights", numbers)
    return numbers
