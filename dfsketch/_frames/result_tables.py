"""The finished groups of `aggregate` and `rollup`, before they are a table of some library."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import pyarrow as pa

from dfsketch._base.arrays import Array
from dfsketch._base.arrow import booleans_of
from dfsketch._engine.keys.key_numbers import key_order
from dfsketch._inputs.python_values import item_names
from dfsketch._operations.column_operations import Output

LIBRARIES = ("pandas", "polars", "pyarrow")


class ResultTable(NamedTuple):
    keys: dict[Hashable, pa.Array]
    dtypes: list[Any]  # That the keys go back to. None leaves it to the library.
    values: dict[Hashable, pa.Array]
    outputs: dict[Hashable, Output]  # Of the values that come from sketches.
    nullable: list[Hashable]  # Columns that may have missing values, if only in another partition.

    def in_library(self, library: str | None) -> object:
        if library == "pandas":
            from dfsketch._frames.pandas.pandas_tables import to_pandas_frame

            return to_pandas_frame(self)
        if library == "polars":
            from dfsketch._frames.polars.polars_tables import to_polars_frame

            return to_polars_frame(self)
        columns = self.keys | self.values
        return pa.table(list(columns.values()), list(map(str, columns)))

    def order_by_category(self, ranks: list[pa.Array | None]) -> Array | None:
        """Categories have an order of their own. None if no key has ranks."""
        if all(rank is None for rank in ranks):
            return None
        pairs = zip(self.keys.values(), ranks, strict=True)
        return key_order([key if rank is None else rank for key, rank in pairs])


def to_objects(key: pa.Array) -> list[Any]:
    """Keys as the Python objects that they were made from."""
    if not pa.types.is_struct(key.type):
        if not isinstance(key.type, pa.ExtensionType):
            return list(key.to_pylist())
        return [
            None if gone else one for one, gone in zip(key.to_pandas(), gaps_of(key), strict=True)
        ]
    names, fields = (
        [field.name for field in key.type],
        [to_objects(field) for field in key.flatten()],
    )
    rows: list[Any] = [tuple(field[row] for field in fields) for row in range(len(key))]
    if names != item_names(len(names)):
        rows = [dict(zip(names, row, strict=True)) for row in rows]
    return [None if gone else row for row, gone in zip(rows, gaps_of(key), strict=True)]


def gaps_of(key: pa.Array) -> Array:
    return booleans_of(key.is_null())
