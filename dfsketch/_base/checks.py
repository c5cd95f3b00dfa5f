"""Every length and position that comes from outside and that a kernel then trusts."""

from collections.abc import Sized

import pyarrow as pa

from dfsketch._base.arrays import Array
from dfsketch._base.arrow import values_of


def require_length(rows: int, what: str, given: Sized | int) -> None:
    count = given if isinstance(given, int) else len(given)
    if count != rows:
        cause = "; was the frame changed after groupby()?" if what == "group labels" else ""
        raise ValueError(f"got {count:,} {what} for {rows:,} values{cause}")


def checked_codes(categorical: pa.Array) -> Array:
    """The codes of a dictionary array's rows that are not null. Arrow does not check them."""
    indices, labels = categorical.indices, len(categorical.dictionary)
    codes = values_of(indices.drop_null() if indices.null_count else indices)
    if len(codes) and not 0 <= codes.min() <= codes.max() < labels:
        raise ValueError(f"a categorical has codes outside its {labels:,} categories")
    return codes
