"""The finished groups as a table of the source's library."""

from collections.abc import Hashable
from typing import Any

import pyarrow as pa

from dfsketch._base.arrow import nulls_of, values_of
from dfsketch._frames.operations import Output, sketch_estimates
from dfsketch._sketches import cells
from dfsketch._tables.partials import Partial


def to_table(
    names: list[Hashable], result: Partial, estimate: bool, library: str | None, dtypes: list[Any]
) -> Any:
    """A key is cast to its entry in `dtypes`, unless that is None."""
    keys = dict(zip(names, result.keys, strict=True))
    convert = sketch_estimates if estimate else cells.encode
    values = {name: convert(sketches) for name, sketches in result.states.items()}
    known = {name: dtype for name, dtype in zip(names, dtypes, strict=True) if dtype is not None}
    if library == "pandas":
        return _to_pandas(keys, known, values, Output.FLOAT if estimate else Output.SKETCH)
    table = pa.table(keys | values)
    return _to_polars(table, names, known) if library == "polars" else table


def _to_pandas(
    keys: dict[Any, Any], dtypes: dict[Any, Any], values: dict[Any, Any], output: Output
) -> Any:
    import pandas as pd

    from dfsketch._frames.pandas.accessors import to_pandas

    columns = {}
    for name, key in keys.items():
        column = _key_to_pandas(key)
        columns[name] = column.astype(dtypes[name]) if name in dtypes else column
    frame = pd.DataFrame(
        columns | {name: to_pandas(output, array) for name, array in values.items()}
    )
    if any(isinstance(dtype, pd.CategoricalDtype) for dtype in dtypes.values()):
        return frame.sort_values(list(keys), ignore_index=True)  # In the categories' order.
    return frame


def _key_to_pandas(key: pa.Array) -> Any:
    import pandas as pd

    if pa.types.is_integer(key.type) and key.null_count:  # Floats would round large integers.
        return pd.Series(pd.arrays.IntegerArray(values_of(key).copy(), nulls_of(key)))
    column = key.to_pandas()
    return column.where(column.notna()) if column.dtype == object else column  # NaN, not None.


def _to_polars(table: pa.Table, names: list[Any], dtypes: dict[Any, Any]) -> Any:
    import polars as pl

    for position, name in enumerate(names):
        if pa.types.is_decimal256(table[name].type):  # 128-bit integers go back through text.
            table = table.set_column(position, name, table[name].cast(pa.string()))
    frame = pl.DataFrame(table).cast(dtypes)
    if any(dtype == pl.Enum for dtype in dtypes.values()):
        return frame.sort(names, nulls_last=True)
    return frame
