"""Arrow's dictionary arrays, whose rows are codes into an array of labels.

Arrow does not check codes, so every function here that follows them does.
"""

from collections.abc import Hashable

import numpy as np
import pyarrow as pa

from dfsketch._base.arrays import I64, U32, U64, Array, frozen
from dfsketch._base.arrow import NUMBER_DTYPES, nulls_of, values_of
from dfsketch._base.buffers import scratch
from dfsketch._base.intrinsics import prefetch
from dfsketch._base.jit import kernel
from dfsketch._base.picking import as_int32, repeat_over

# Such a sample shows all of 5,000 equally common labels 97 times in 100, and spares the full pass.
_SAMPLED_ROWS_PER_LABEL, _MIN_SAMPLED_ROWS = 12, 1024
_READ_AHEAD = 4096  # Bytes.


def codes_of(coded: pa.DictionaryArray) -> Array:
    """The codes, unchecked. A null row repeats another's, and if all are null there are none."""
    return repeat_over(values_of(coded, NUMBER_DTYPES[coded.type.index_type.id]), nulls_of(coded))


def require_valid_codes(coded: pa.DictionaryArray) -> None:
    codes, labels = codes_of(coded), len(coded.dictionary)
    if len(codes) and not 0 <= codes.min() <= codes.max() < labels:
        raise _outside(labels)


def as_ordered(coded: pa.DictionaryArray) -> pa.DictionaryArray:
    """For the libraries whose export does not say that an enum's labels are in order."""
    return pa.DictionaryArray.from_arrays(coded.indices, coded.dictionary, ordered=True, safe=False)


def take(table: Array, codes: Array) -> Array:
    """`table[codes]`, for a table of 32-bit or 64-bit entries."""
    if len(codes) and (len(table) == 0 or (codes.itemsize == 8 and (codes >> 31).any())):
        raise _outside(len(table))
    found, words = scratch(len(codes), table.dtype), f"u{table.itemsize}"
    if len(codes) and _take(frozen(table.view(words)), as_int32(codes), found.view(words)):
        raise _outside(len(table))
    return found


def take_flags(flags: Array, codes: Array) -> Array:
    """`flags[codes]`. Shifting a word of few flags takes a fifth of the time of looking them up."""
    if len(flags) > 32 or codes.itemsize == 8:
        return take(flags.astype(np.uint32), codes) != 0  # type: ignore[no-any-return]
    found, word = scratch(len(codes), np.bool_), sum(1 << at for at in flags.nonzero()[0].tolist())
    if len(codes) and _take_bits(word, as_int32(codes), found) >= len(flags):
        raise _outside(len(flags))
    return found


def flag_used(codes: Array, is_used: Array) -> bool:
    """Flag the labels that occur, and tell whether all do. `is_used` ends with one spare flag."""
    step = len(codes) // (_SAMPLED_ROWS_PER_LABEL * len(is_used) + _MIN_SAMPLED_ROWS)
    for rows in (codes[::step], codes) if step > 3 else (codes,):
        if not flag_values(rows[:, None], 0, is_used):
            raise _outside(len(is_used) - 1)
        if is_used[:-1].all():
            return True
    return False


def flag_values(words: Array, lowest: int, flags: Array) -> bool:
    """Set `flags[value - lowest]`, and tell whether all values fell before the last flag.

    Each value is a row of one word, or of two for a 128-bit integer.
    """
    _flag(frozen(np.ascontiguousarray(words)), lowest, flags)
    return not flags[-1]


def place_in_memory(labels: pa.Array) -> Hashable | None:
    """Equal for two views of one flat array while it lives. None for any other kind of array."""
    kind = labels.type
    if kind.num_fields or isinstance(kind, pa.DictionaryType | pa.BaseExtensionType):
        return None
    return kind, labels.offset, len(labels), *(part.address for part in labels.buffers() if part)


def _outside(labels: int) -> ValueError:
    return ValueError(f"a categorical has codes outside its {labels:,} categories")


@kernel
def _take(table: Array, codes: Array, found: Array) -> bool:
    """Return whether any code lies outside the table."""
    last, highest = U32(len(table) - 1), U32(0)
    for row in range(len(found)):
        highest = max(highest, U32(codes[row]))
    if highest > last:
        return True
    for row in range(len(found)):
        found[row] = table[U32(codes[row])]
    return False


@kernel
def _take_bits(word: int, codes: Array, found: Array) -> int:
    """Return the highest code."""
    highest = U32(0)
    for row in range(len(found)):
        highest = max(highest, U32(codes[row]))
        found[row] = U32(U32(word) >> U32(codes[row] & 31)) & U32(1)
    return highest  # type: ignore[no-any-return]


@kernel
def _flag(words: Array, lowest: int, flags: Array) -> None:
    outside = U64(len(flags) - 1)
    if words.shape[1] == 1:
        for row in range(len(words)):
            prefetch(I64(words.ctypes.data) + words.itemsize * row + _READ_AHEAD)
            flags[min(U64(I64(words[row, 0])) - U64(lowest), outside)] = True
        return
    for row in range(len(words)):
        prefetch(I64(words.ctypes.data) + 16 * row + _READ_AHEAD)
        slot = min(U64(I64(words[row, 0])) - U64(lowest), outside)
        flags[slot if words[row, 1] == words[row, 0] >> 63 else outside] = True
