"""Apache DataSketches' hash: MurmurHash3 x64 128 with seed 9001, and its rules for values."""

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._hashing import murmur
from dfsketch._hashing.hasher import Hashed, Hasher, dtype_name
from dfsketch._hashing.whole_numbers import WholeNumbers

FLOAT_RULES = (None, "double", "integer")
_SEED = 9001


class DataSketchesHasher(Hasher):
    """Gives Theta keys, or with `for_hll` tokens: 26 slot bits above a count of zeros."""

    def __init__(self, floats: str | None, *, for_hll: bool) -> None:
        super().__init__()
        self._floats, self._form = floats, murmur.HLL_TOKEN if for_hll else murmur.THETA_KEY

    def hash_plain(self, array: pa.Array, depth: int) -> Hashed:
        if getattr(array.type, "extension_name", None) == "arrow.uuid":
            array = array.storage
        missing = arrow.nulls_of(array)
        if array.type.id in arrow.TEXT_TYPES | arrow.BINARY_TYPES:
            spans = arrow.spans_of(array)
            return Hashed(
                murmur.hash_spans(spans, _SEED, self._form),
                missing if spans.lengths.all() else arrow.either(missing, spans.lengths == 0),
            )
        if pa.types.is_integer(array.type):
            words = arrow.values_of(array).astype(np.int64, copy=False)
        elif pa.types.is_floating(array.type):
            words, missing = self._read_floats(array)
        else:
            kind = dtype_name(array.type)
            raise TypeError(
                f"DataSketches has no hash for values of dtype {kind}; cast them to 64-bit "
                "integers or to strings, as the system that you exchange sketches with does"
            )
        return Hashed(murmur.hash_words(words, 8, _SEED, self._form), missing)

    def _read_floats(self, array: pa.Array) -> Hashed:
        if self._floats == "integer":
            return WholeNumbers('with floats="integer", values').hash_plain(array, 0)
        with np.errstate(invalid="ignore"):
            values = arrow.values_of(array).astype(np.float64) + 0.0  # No -0.0.
        missing = arrow.either(arrow.nulls_of(array), np.isnan(values))
        if self._floats is None and not np.all(missing):
            raise TypeError(
                f"DataSketches hashes 1 and 1.0 differently, and this column of dtype {array.type} "
                "may be real doubles or integers that a missing value turned into floats. A wrong "
                "guess would count values twice, so give the sketch "
                'floats="double" or floats="integer"'
            )
        return Hashed(values, missing)
