"""What pandas stores in a file's metadata alone: an evenly spaced index, and an order."""

from collections.abc import Hashable, Sequence

import numpy as np
import pyarrow as pa

from dfsketch._base.arrow import from_numpy


def range_index(schema: pa.Schema, wanted: Sequence[Hashable]) -> dict[str, range]:
    """The index by its name, if that is wanted and no column has it."""
    absent = set(wanted) - set(schema.names)
    described = (schema.pandas_metadata or {}) if absent else {}
    return {
        index["name"]: range(index["start"], index["stop"], index["step"])
        for index in described.get("index_columns", ())
        if isinstance(index, dict) and isinstance(index["name"], str) and index["name"] in absent
    }


def was_ordered(schema: pa.Schema, name: str) -> bool:
    """Whether the column was an ordered categorical. Only text comes back as one."""
    if b'"ordered": true' not in (schema.metadata or {}).get(b"pandas", b""):  # Spares the parsing.
        return False
    columns = (one for one in schema.pandas_metadata["columns"] if one.get("field_name") == name)
    return any((column.get("metadata") or {}).get("ordered") for column in columns)


def was_categorical(schema: pa.Schema, name: str) -> bool:
    if b'"categorical"' not in (schema.metadata or {}).get(b"pandas", b""):
        return False
    columns = (one for one in schema.pandas_metadata["columns"] if one.get("name") == name)
    return any(column.get("pandas_type") == "categorical" for column in columns)


def require_whole(name: str, index: range, rows: int, where: str) -> None:
    if len(index) != rows:
        raise KeyError(
            f"column {name!r} is not in {where}: pandas stored it as the index of {len(index):,} "
            f"rows, not of these {rows:,}; write the frame after reset_index()"
        )


def as_array(index: range) -> pa.Array:
    return from_numpy(np.arange(index.start, index.stop, index.step))


def with_index(table: pa.Table, wanted: Sequence[Hashable]) -> pa.Table:
    for name, index in range_index(table.schema, wanted).items():
        require_whole(name, index, len(table), "the table")
        table = table.append_column(name, as_array(index))
    return table
