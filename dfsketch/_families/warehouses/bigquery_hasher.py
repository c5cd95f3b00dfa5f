"""The values that BigQuery's HLL_COUNT takes, as tokens."""

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import U64, Array, frozen
from dfsketch._base.buffers import scratch
from dfsketch._base.jit import kernel
from dfsketch._families.warehouses.hll_plus import SPARE_BIT, token_of
from dfsketch._hashing.fingerprint import fingerprint_of_word, fingerprints
from dfsketch._hashing.hasher import Hashed, Hasher, dtype_name
from dfsketch._hashing.whole_numbers import WholeNumbers, has_only_nans


class BigQueryHasher(Hasher):
    """A token's spare bit is set for text and bytes."""

    dtype = np.uint32

    def __init__(self, floats: str | None) -> None:
        super().__init__()
        self._floats = floats

    def hash_plain(self, array: pa.Array, depth: int) -> Hashed:
        tokens, missing = scratch(len(array), np.uint32), arrow.nulls_of(array)
        if array.type.id in arrow.TEXT_TYPES | arrow.BINARY_TYPES:
            _tokenize_texts(fingerprints(arrow.spans_of(array)), tokens)
            return Hashed(tokens, missing)
        if array.type == pa.int64():
            words = arrow.values_of(array, np.uint64)
        else:
            self._require_integers(array)
            words, missing = WholeNumbers("a BigQuerySketch's numbers").hash_plain(array, depth)
        _tokenize_words(frozen(words), tokens)
        return Hashed(tokens, missing)

    def _require_integers(self, array: pa.Array) -> None:
        if pa.types.is_floating(array.type):
            if not (self._floats or has_only_nans(array)):
                raise TypeError(
                    f"BigQuery counts no floats, and this column is of dtype {array.type}. If a "
                    "missing value turned integers into floats, cast them back to Int64, or give "
                    'the sketch floats="integer". Otherwise cast them to strings, here and there'
                )
        elif not pa.types.is_integer(array.type):
            raise TypeError(
                f"a BigQuerySketch has no hash for values of dtype {dtype_name(array.type)}; "
                "cast them to 64-bit integers or to strings, here and in BigQuery"
            )


@kernel
def _tokenize_texts(hashes: Array, tokens: Array) -> None:
    for row in range(len(hashes)):
        tokens[row] = token_of(hashes[row]) | U64(SPARE_BIT)


@kernel
def _tokenize_words(words: Array, tokens: Array) -> None:
    for row in range(len(words)):
        tokens[row] = token_of(fingerprint_of_word(words[row]))
