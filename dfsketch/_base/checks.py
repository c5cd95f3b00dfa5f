"""Every length and position that comes from outside and that a kernel then trusts."""

from collections.abc import Sized

import numpy as np
import pyarrow as pa

from dfsketch._base.arrays import Array
from dfsketch._base.arrow import nulls_of, values_of
from dfsketch._base.picking import repeat_over


def require_length(rows: int, what: str, given: Sized | int) -> None:
    count = given if isinstance(given, int) else len(given)
    if count != rows:
        cause = "; was the frame changed after groupby()?" if what == "group labels" else ""
        raise ValueError(f"got {count:,} {what} for {rows:,} values{cause}")


def checked_codes(categorical: pa.Array) -> Array:
    """A dictionary array's codes, which Arrow does not check. A null row repeats another's."""
    codes, labels = values_of(categorical.indices), len(categorical.dictionary)
    if categorical.indices.null_count == len(codes):
        return codes[:0]
    codes = repeat_over(codes, nulls_of(categorical.indices))
    # As unsigned, a negative code is too large.
    if codes.view(f"u{codes.itemsize}").max() >= min(labels, np.iinfo(codes.dtype).max + 1):
        raise ValueError(f"a categorical has codes outside its {labels:,} categories")
    return codes
