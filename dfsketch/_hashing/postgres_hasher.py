"""postgresql-hll's `hll_hash_*` functions: the first half of MurmurHash3 of a value's bytes."""

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import Array
from dfsketch._hashing import murmur
from dfsketch._hashing.hasher import Hashed, Hasher, dtype_name
from dfsketch._hashing.whole_numbers import WholeNumbers, has_only_nans

INTEGER_WIDTHS = {"smallint": 2, "integer": 4, "bigint": 8}
_DAYS_BEFORE_2000 = 10_957


class PostgresHasher(Hasher):
    def __init__(self, integers: str | None, seed: int) -> None:
        super().__init__()
        self._integers, self._seed = integers, seed

    def hash_plain(self, array: pa.Array, depth: int) -> Hashed:
        if getattr(array.type, "extension_name", None) == "arrow.uuid":
            array = array.storage
        kind, missing = array.type, arrow.nulls_of(array)
        if kind.id in arrow.TEXT_TYPES | arrow.BINARY_TYPES:
            spans = arrow.spans_of(array)
            return Hashed(murmur.hash_spans(spans, self._seed, murmur.FIRST_HALF), missing)
        if pa.types.is_boolean(kind):
            return Hashed(self._hash_words(arrow.booleans_of(array), 1), missing)
        if pa.types.is_date32(kind):
            return Hashed(
                self._hash_words(arrow.integers_of(array) - _DAYS_BEFORE_2000, 4), missing
            )
        if kind.id in arrow.NUMBER_DTYPES:
            return self._hash_integers(array)
        raise TypeError(
            f"a PostgresSketch has no hash for values of dtype {dtype_name(kind)}; cast them to "
            "integers, dates or text, here and in PostgreSQL"
        )

    def _hash_integers(self, array: pa.Array) -> Hashed:
        if self._integers is None and not has_only_nans(array):
            floats = (
                ", if a missing value turned integers into these floats; cast real ones to text"
            )
            raise TypeError(
                "PostgreSQL hashes each width of integer differently, and a wrong guess would "
                'count values twice. Give the sketch integers="smallint", "integer" or "bigint", '
                "to match hll_hash_smallint, hll_hash_integer or hll_hash_bigint"
                + floats
                * pa.types.is_floating(array.type)
            )
        words, missing = WholeNumbers("a PostgresSketch's numbers").hash_plain(array, 0)
        numbers, width = words.view(np.int64), INTEGER_WIDTHS[self._integers or "bigint"]
        is_outside = numbers != numbers.astype(f"i{width}", copy=False)
        if (is_outside := is_outside if missing is None else is_outside & ~missing).any():
            raise ValueError(f"{numbers[is_outside][0]} is out of range for {self._integers}")
        return Hashed(self._hash_words(numbers, width), missing)

    def _hash_words(self, numbers: Array, width: int) -> Array:
        words = numbers.astype(f"u{width}").astype(np.uint64, copy=False)
        return murmur.hash_words(words, width, self._seed, murmur.FIRST_HALF)
