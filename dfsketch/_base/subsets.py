"""Some rows of an Arrow array of any type. Arrow's own `take` lacks string views and runs."""

import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import Array


def rows_at(array: pa.Array, rows: Array) -> pa.Array:
    if isinstance(array, pa.RunEndEncodedArray):
        return rows_at(array.values, arrow.runs_at(array, rows))
    if isinstance(array, pa.ExtensionArray):
        return array.type.wrap_array(rows_at(array.storage, rows))
    if array.type.id in arrow.VIEW_TYPES:
        views = pa.py_buffer(arrow.values_of(array, "V16").take(rows))
        buffers = [arrow.validity(_nulls_at(array, rows)), views, *array.buffers()[2:]]
        try:
            return pa.Array.from_buffers(array.type, len(rows), buffers)
        except ValueError:  # pyarrow 18 cannot make views from their buffers.
            return arrow.take(array, rows)
    try:
        return array.take(arrow.from_numpy(rows))
    except pa.ArrowNotImplementedError:  # It is nested, and holds string views or runs.
        if not isinstance(array, pa.StructArray):
            return pa.DictionaryArray.from_arrays(arrow.from_numpy(rows), array, safe=False)
    nulls = _nulls_at(array, rows)
    return pa.StructArray.from_arrays(
        [rows_at(array.field(position), rows) for position in range(array.type.num_fields)],
        [field.name for field in array.type],
        mask=None if nulls is None else arrow.from_numpy(nulls),
    )


def _nulls_at(array: pa.Array, rows: Array) -> Array | None:
    nulls = arrow.nulls_of(array)
    return None if nulls is None else nulls[rows]
