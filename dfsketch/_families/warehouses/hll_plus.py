"""The registers of BigQuery's HyperLogLog++, and its sparse entries.

An entry keeps the top `sparse_precision` bits of a hash. Only where those give its register no rank
does it also keep the place of the next set bit, and then the entry of the highest rank stands for
all with the same top bits. Here an entry is a token, which can be read without its precisions: the
top 25 bits of a hash, a spare bit, and 6 bits that count the leading zeros of the rest.
"""

import dataclasses

import numpy as np

from dfsketch._base.arrays import I64, U8, U64, Array, Word
from dfsketch._base.intrinsics import bytes_at, leading_zeros, u32_at
from dfsketch._base.jit import helper, kernel
from dfsketch._base.spans import Spans
from dfsketch._base.varints import varint_size
from dfsketch._states.family import Runs
from dfsketch._states.highest_ranks import HighestRankFamily
from dfsketch._states.ordered_table import VACANT, clear, drain, find, home_of, insert, new_table
from dfsketch._states.two_modes import SPARSE

MAX_SPARSE_PRECISION = 25
SPARE_BIT = 64
_TAIL_BITS = 64 - MAX_SPARSE_PRECISION


@dataclasses.dataclass(frozen=True)
class HllPlus(HighestRankFamily):
    precision: int
    sparse_precision: int  # 0 if it is never sparse.

    item_dtype = np.uint32
    entry_size = 4

    @property
    def full_size(self) -> int:
        return 1 << self.precision

    @property
    def sparse_limit(self) -> int:
        """Of the bytes that BigQuery writes the entries in, and so of the entries too."""
        return 3 * self.full_size // 4 - 1 if self.sparse_precision else 0

    @property
    def top_rank(self) -> int:
        return 65 - self.precision

    @property
    def collision(self) -> float:
        return 0.5**self.sparse_precision

    def keys_of(self, entries: Array) -> Array:
        return entries.astype(np.int64) >> 32 - self.sparse_precision

    def collect(self, runs: Runs, is_dense: Array) -> Spans:
        most, space, bodies = self.sparse_space(runs)
        shape = self.precision, max(self.sparse_precision, self.precision), self.sparse_limit
        work = new_table(most), np.empty((2, most), np.uint64)
        places = space, bodies.addresses, bodies.lengths
        _collect(runs.items, runs.offsets, *shape, is_dense, *work, *places)
        return bodies

    def spread(self, runs: Runs, groups: Array, targets: Array) -> None:
        _spread(runs.items, runs.offsets, groups, targets, self.precision)

    def fold(self, arrays: Spans, targets: Array) -> None:
        is_finer = arrays.lengths > self.full_size
        super().fold(arrays[~is_finer], targets[~is_finer])
        finer = arrays[is_finer]
        _fold_finer(finer.addresses, finer.lengths, targets[is_finer], self.full_size)

    def are_valid_entries(self, entries: Spans) -> Array:
        raise TypeError("these states are never stored")


@helper
def token_of(hashed: Word) -> Word:
    zeros = leading_zeros(hashed << MAX_SPARSE_PRECISION | U64(1 << MAX_SPARSE_PRECISION - 1))
    return hashed >> _TAIL_BITS << 7 | U64(zeros)


@helper
def hash_of(token: Word) -> Word:
    """The least hash that has this token."""
    return U64(token) >> 7 << _TAIL_BITS | U64(1 << _TAIL_BITS - 1) >> (U64(token) & U64(63))


@helper
def _rank_after(hashed: Word, bits: int) -> int:
    return I64(leading_zeros(hashed << U64(bits) | U64(1) << U64(bits - 1))) + 1  # type: ignore[no-any-return]


@helper
def entry_of(hashed: Word, precision: int, sparse_precision: int) -> int:
    """BigQuery's own number for the entry."""
    top, spare = I64(hashed >> U64(64 - sparse_precision)), sparse_precision - precision
    if top & (1 << spare) - 1:
        return top  # type: ignore[no-any-return]
    rank = _rank_after(hashed, sparse_precision)
    return flag_of(precision, sparse_precision) | top >> spare << 6 | rank  # type: ignore[no-any-return]


@helper
def hash_of_entry(entry: int, precision: int, sparse_precision: int) -> Word:
    """The least hash that has this entry."""
    flag = flag_of(precision, sparse_precision)
    if entry < flag:
        return U64(entry) << U64(64 - sparse_precision)
    next_bit = U64(1) << U64(63 - sparse_precision) >> U64(entry - 1 & 63)
    return U64(entry - flag >> 6) << U64(64 - precision) | next_bit


@helper
def flag_of(precision: int, sparse_precision: int) -> int:
    """The bit of the entries that hold a rank. It makes them sort last."""
    return 1 << max(sparse_precision, precision + 6)


@helper
def order_entries(hashes: Array, precision: int, sparse_precision: int, entries: Array) -> int:
    """Write the entries of ascending hashes in ascending order. Return their size as varints."""
    flag, count, previous, size = flag_of(precision, sparse_precision), 0, 0, 0
    for wants_flag in (False, True):
        for hashed in hashes:
            entry = entry_of(hashed, precision, sparse_precision)
            if (entry >= flag) == wants_flag:
                entries[count], size = entry, size + varint_size(entry - previous)
                count, previous = count + 1, entry
    return size


@kernel
def _collect(
    tokens: Array,
    offsets: Array,
    precision: int,
    sparse_precision: int,
    limit: int,
    is_dense: Array,
    table: Array,
    work: Array,
    space: Array,
    addresses: Array,
    lengths: Array,
) -> None:
    target, top_bits = I64(space.ctypes.data), ~U64(0) << U64(64 - sparse_precision)
    for group in range(len(is_dense)):
        run = tokens[offsets[group] : offsets[group + 1]]
        if is_dense[group] or len(run) == 0:
            continue
        capacity, count = min(len(run), limit), 0
        for token in run:
            entry = entry_of(hash_of(token), precision, sparse_precision)
            hashed = hash_of_entry(entry, precision, sparse_precision)
            slot = find(table, home_of(hashed & top_bits, capacity), hashed & top_bits)
            if table[slot] != VACANT and table[slot] & top_bits == hashed & top_bits:
                table[slot] = min(table[slot], hashed)  # The lower has the higher rank.
            else:
                count += insert(table, slot, hashed)
            if count > limit:
                break
        if count > limit:
            is_dense[group] = True
            clear(table, capacity)
            continue
        hashes = work[0, :count]
        drain(table, count, hashes, 0)
        is_dense[group] = order_entries(hashes, precision, sparse_precision, work[1]) > limit
        bytes_at(target, 1)[0], entries = SPARSE, u32_at(target + 1, count)
        for position in range(count):
            entries[position] = token_of(hashes[position])
        addresses[group], lengths[group] = target, 1 + 4 * count
        target += 1 + 4 * count


@kernel
def _spread(tokens: Array, offsets: Array, groups: Array, targets: Array, precision: int) -> None:
    for position, group in enumerate(groups):
        registers = bytes_at(targets[position], 1 << precision)
        for token in tokens[offsets[group] : offsets[group + 1]]:
            index, rank = (
                hash_of(token) >> U64(64 - precision),
                _rank_after(hash_of(token), precision),
            )
            registers[index] = max(registers[index], U8(rank))


@kernel
def _fold_finer(sources: Array, lengths: Array, targets: Array, size: int) -> None:
    for row in range(len(sources)):
        source, target = bytes_at(sources[row], lengths[row]), bytes_at(targets[row], size)
        shift = leading_zeros(U64(size)) - leading_zeros(U64(lengths[row]))
        for index in range(len(source)):
            # The index bits that are given up become the first bits of the rank.
            given_up = index & (1 << shift) - 1
            rank = leading_zeros(U64(given_up)) - (64 - shift) + (1 if given_up else source[index])
            if source[index]:
                target[index >> shift] = max(target[index >> shift], U8(rank))
