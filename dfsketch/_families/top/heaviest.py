"""Add up each group's weights by hash, exactly, and keep its heaviest entries."""

from typing import NamedTuple

import numpy as np

from dfsketch._base.arrays import I64, U32, U64, Array
from dfsketch._base.buffers import scratch
from dfsketch._base.intrinsics import leading_zeros, multiply_high, prefetch
from dfsketch._base.jit import helper, kernel
from dfsketch._base.mixing import mix

# The fields of an entry. The first three decide, in turn, which of two entries is heavier.
_COUNTER, _LOWER, _HASH, _SOURCE = range(4)
_LOOKAHEAD = 16


class Heaviest(NamedTuple):
    cuts: Array  # Each group's highest counter that was not kept. The others lose this much.
    offsets: Array
    hashes: Array  # Ascending within each group.
    lowers: Array
    counters: Array
    sources: Array  # The first input position with each hash.


def find_heaviest(
    hashes: Array, lowers: Array, counters: Array, offsets: Array, capacity: int
) -> Heaviest:
    """Empty `lowers` and `counters` stand for ones. No group's sum of them may overflow."""
    sizes = np.diff(offsets)
    longest, room = int(sizes.max(initial=0)), int(np.minimum(sizes, capacity).sum())
    table = scratch(2 << longest.bit_length(), np.uint32)
    entries = scratch(4 * (longest + 2), np.int64).reshape(-1, 4)
    work = scratch(3 * (longest + 2), np.int64).reshape(3, -1)
    kept = scratch(4 * room, np.int64).reshape(4, room)
    cuts, ends = np.zeros(len(sizes), np.int64), np.zeros(len(offsets), np.int64)
    _summarize(hashes, lowers, counters, offsets, capacity, table, entries, work, kept, cuts, ends)
    counters, lowers, hashes, sources = kept[:, : ends[-1]]
    return Heaviest(cuts, ends, hashes.view(np.uint64), lowers, counters, sources)


@kernel
def _summarize(
    hashes: Array,
    lowers: Array,
    counters: Array,
    offsets: Array,
    capacity: int,
    table: Array,
    entries: Array,
    work: Array,
    kept: Array,
    cuts: Array,
    ends: Array,
) -> None:
    chosen, spare, buckets = work[0], work[1], work[2]
    for group in range(len(cuts)):
        count = _add_up(
            hashes, lowers, counters, offsets[group], offsets[group + 1], table, entries
        )
        cuts[group] = _choose(entries, count, capacity, chosen, spare, buckets)
        count, first = min(count, capacity), ends[group]
        _sort_by_hash(entries, chosen[:count], spare, buckets)
        for position in range(count):
            for field in range(4):
                kept[field, U64(first + position)] = entries[U64(spare[position]), field]
            kept[_COUNTER, U64(first + position)] -= cuts[group]
        ends[group + 1] = first + count


@helper
def _add_up(
    hashes: Array,
    lowers: Array,
    counters: Array,
    start: int,
    stop: int,
    table: Array,
    entries: Array,
) -> int:
    """Fill entries from 1 up, and count them. In the table, 0 marks a vacant slot."""
    mask, count = (U64(2) << U64(64 - leading_zeros(U64(stop - start)))) - U64(1), U64(0)
    for slot in range(I64(mask) + 1):
        table[slot] = 0
    for step in range(stop - start):
        row = U64(stop - 1 - step)  # Backwards, so that the first row is the one to stay.
        if len(lowers) and lowers[row] == 0:
            continue
        upcoming = hashes[U64(max(I64(row) - _LOOKAHEAD, 0))]
        prefetch(I64(table.ctypes.data) + 4 * I64(upcoming & mask))
        # Entry 0 matches any hash, so that no branch depends on whether a value is new.
        item, slot, fresh = I64(hashes[row]), hashes[row] & mask, count + U64(1)
        entries[0, _HASH], entries[fresh, _COUNTER], entries[fresh, _LOWER] = item, 0, 0
        while entries[table[slot], _HASH] != item:
            slot = slot + U64(1) & mask
        is_new = U64(table[slot] == 0)
        entry, count = U64(table[slot]) + fresh * is_new, count + is_new
        table[slot], entries[entry, _HASH], entries[entry, _SOURCE] = U32(entry), item, I64(row)
        entries[entry, _LOWER] += lowers[row] if len(lowers) else 1
        entries[entry, _COUNTER] += counters[row] if len(lowers) else 1
    return I64(count)  # type: ignore[no-any-return]


@helper
def _choose(
    entries: Array, count: int, capacity: int, chosen: Array, tied: Array, keys: Array
) -> int:
    """List the heaviest entries, and return the highest counter among the others."""
    cut = taken = 0
    for position in range(count):
        tied[position] = position + 1
    for field in (_COUNTER, _LOWER, _HASH):
        if taken + count <= capacity:
            break
        for position in range(count):
            keys[position] = _key(entries, tied[position], field)
        threshold = _nth_largest(keys, count, capacity - taken)
        cut = threshold if field == _COUNTER else cut
        candidates, count = tied[:count], 0
        for entry in candidates:
            key, chosen[U64(taken)], tied[U64(count)] = _key(entries, entry, field), entry, entry
            taken, count = taken + (key > threshold), count + (key == threshold)
    for position in range(min(count, capacity - taken)):
        chosen[taken + position] = tied[position]
    return cut


@helper
def _key(entries: Array, entry: int, field: int) -> int:
    """Ties fall the same way in every part of a column, yet leave the kept hashes spread out."""
    key = entries[U64(entry), field]
    return I64(mix(U64(key))) if field == _HASH else key  # type: ignore[no-any-return]


@helper
def _nth_largest(keys: Array, count: int, rank: int) -> int:
    """Quickselect, counting from 0. It overwrites the keys."""
    while True:
        candidates, above, equal = keys[:count], 0, 0
        pivot: int = candidates[mix(U64(count)) % U64(count)]
        for position in range(count):
            above += candidates[position] > pivot
            equal += candidates[position] == pivot
        if above <= rank < above + equal:
            return pivot
        is_above, count = rank < above, 0
        rank -= 0 if is_above else above + equal
        for key in candidates:
            keys[U64(count)] = key
            count += key > pivot if is_above else key < pivot


@helper
def _sort_by_hash(entries: Array, chosen: Array, ordered: Array, buckets: Array) -> None:
    """Hashes are spread evenly, so a pass into buckets leaves little for insertion to do."""
    count = len(chosen)
    for bucket in range(count + 1):
        buckets[bucket] = 0
    for entry in chosen:
        buckets[multiply_high(U64(entries[U64(entry), _HASH]), U64(count)) + U64(1)] += 1
    for bucket in range(count):
        buckets[bucket + 1] += buckets[bucket]
    for entry in chosen:
        bucket = multiply_high(U64(entries[U64(entry), _HASH]), U64(count))
        ordered[U64(buckets[bucket])] = entry
        buckets[bucket] += 1
    for position in range(1, count):
        entry, place = ordered[position], position
        while place and U64(entries[ordered[place - 1], _HASH]) > U64(entries[entry, _HASH]):
            ordered[place], place = ordered[place - 1], place - 1
        ordered[place] = entry
