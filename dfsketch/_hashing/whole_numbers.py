"""Columns read as the 64-bit integers they hold, for weights and for explicit hashes."""

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import INT64_MAX
from dfsketch._hashing.hasher import Hashed, Hasher


class WholeNumbers(Hasher):
    """The identity hash: each value's two's complement. `role` names the values in errors."""

    def __init__(self, role: str) -> None:
        super().__init__()
        self._role = role

    def hash_plain(self, array: pa.Array, depth: int) -> Hashed:
        if pa.types.is_decimal(array.type):
            try:
                array = array.cast(pa.int64())
            except pa.ArrowInvalid:
                raise self._refusal("these decimals") from None
        missing = arrow.nulls_of(array)
        if pa.types.is_boolean(array.type):
            values = arrow.booleans_of(array)
        elif array.type.id in arrow.NUMBER_DTYPES:
            values = arrow.values_of(array)
        elif isinstance(array, pa.ExtensionArray) and array.type.extension_name in _WIDE_NUMBERS:
            raise self._refusal("fractions or larger numbers")
        else:
            raise TypeError(f"{self._role} must be whole numbers, not of dtype {array.type}")
        if values.dtype.kind == "f":
            missing = arrow.either(missing, np.isnan(values))
            values = np.where(missing, 0, values).astype(np.float64)  # type: ignore[arg-type]
            wrong = (values != np.floor(values)) | (values >= 2.0**63) | (values < -(2.0**63))
        else:
            wrong = values > INT64_MAX if missing is None else (values > INT64_MAX) & ~missing
        if wrong.any():
            raise self._refusal(values[wrong][0])
        return Hashed(values.astype(np.int64).view(np.uint64), missing)

    def _refusal(self, culprit: object) -> ValueError:
        return ValueError(f"{self._role} must be whole numbers that fit in int64, not {culprit}")


def has_only_nans(array: pa.Array) -> bool:
    """pandas makes floats of a column that has no value at all."""
    if not pa.types.is_floating(array.type):
        return False
    return bool(np.all(arrow.either(arrow.nulls_of(array), np.isnan(arrow.values_of(array)))))


_WIDE_NUMBERS = ("dfsketch.integer", "dfsketch.decimal")
