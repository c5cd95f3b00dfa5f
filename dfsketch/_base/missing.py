"""Which rows of an Arrow array hold no value: nulls and NaNs, also behind codes and in unions."""

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import Array
from dfsketch._base.dictionaries import codes_of, require_valid_codes

_FIRST_ROWS = 64


def missing_of(values: pa.Array) -> Array | None:
    """None if no row is missing."""
    if isinstance(values, pa.ExtensionArray):
        return missing_of(values.storage)
    if isinstance(values, pa.RunEndEncodedArray):
        missing = missing_of(values.values)
        return None if missing is None else missing[arrow.runs_at(values, np.arange(len(values)))]
    if isinstance(values, pa.UnionArray):
        return _missing_members(values)
    nulls = arrow.nulls_of(values)
    if isinstance(values, pa.FloatingPointArray):
        return arrow.either(nulls, np.isnan(arrow.values_of(values)))
    if isinstance(values, pa.DictionaryArray) and values.null_count < len(values):
        require_valid_codes(values)
        if (labels := missing_of(values.dictionary)) is not None:
            return arrow.either(nulls, labels[codes_of(values)])
    return nulls


def _missing_members(union: pa.Array) -> Array:
    missing = np.zeros(len(union), np.bool_)
    for rows, member, places in arrow.members_at(union, np.arange(len(union))):
        if (absent := missing_of(member)) is not None:
            missing[rows] = absent[places]
    return missing


def is_all_missing(values: arrow.Column | pa.Array) -> bool:
    """Files and joins give a column with no present value an arbitrary type."""
    chunks = [chunk for chunk in arrow.chunks_of(values) if len(chunk)]
    firsts = [chunk[:_FIRST_ROWS] for chunk in chunks[:1]]  # These nearly always tell.
    return all((rows := missing_of(part)) is not None and rows.all() for part in firsts + chunks)
