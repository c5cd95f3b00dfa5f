"""For many groups, a two-pass radix sort brings each group's rows together.

The first pass sorts each batch into partitions, by the high bits of the group number. The second
collects a few partitions from all batches, which stay in cache, and sorts them by group. DuckDB's
aggregation partitions in the same way: https://duckdb.org/2022/03/07/aggregate-hashtable
"""

from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from dfsketch._base.arrays import (
    I64,
    U32,
    U64,
    Array,
    Word,
    address_of,
    frozen,
    offsets_of,
    rows_by_label,
)
from dfsketch._base.arrow import as_column, either
from dfsketch._base.buffers import lasting, scratch
from dfsketch._base.intrinsics import prefetch, u64_at
from dfsketch._base.jit import helper, kernel
from dfsketch._base.picking import filled
from dfsketch._base.spans import Spans
from dfsketch._base.threads import parallel_map, weighted_slices
from dfsketch._engine.build.strategy import Reader, Rows, Strategy
from dfsketch._engine.morsels import Groups, Piece, joined
from dfsketch._engine.pipeline import Backlog
from dfsketch._states.family import Family, Runs
from dfsketch._values.tagged import Tagged
from dfsketch._values.value_writer import write_values

_PARTITION_BITS = 8  # The first pass writes to this many places at once, which fit a 32 KiB cache.
_PARTITIONS = 1 << _PARTITION_BITS
_TASK_ROWS = 1 << 17  # Its tokens fit a 512 KiB cache. 2**15 and 2**19 took 5 to 10% longer.
_WRITE_AHEAD = 128  # Bytes.
_FEW_ARRAYS = 8
_NO_TOKENS, _NO_HASHES = frozen(np.empty(0, np.uint32)), frozen(np.empty(0, np.uint64))


class _Block(NamedTuple):
    """A batch after the first pass.

    A record is a word for the group and a token. With 64-bit hashes, the row takes the token's
    place, and the hash gets a second word. A weight, which no token has, gets a third.
    """

    records: Array
    width: int  # Of a record, in words.
    bounds: Array  # Of the partitions, in records.
    shift: int  # From a group to its partition.
    values: Piece | None  # If the family keeps values.


class SortedRows(Strategy):
    def __init__(self, family: Family) -> None:
        super().__init__(family)
        self._backlog: Backlog[_Block] = Backlog()
        self._settled = Spans.empty(0)

    def add(self, rows: Rows, read: Reader) -> None:
        items, missing = read(rows.values)
        if len(items) == 0:
            if self.family.keeps_values:  # It refuses a dtype even if there is no row.
                write_values(as_column(rows.origin.array), np.empty(0, np.int64))
            return
        groups = rows.groups or Groups(frozen(np.zeros(len(items), np.int32)), 1)
        codes, shift, is_wide = groups.codes, _shift_for(groups.size), items.itemsize == 8
        if (skipped := either(missing, rows.skipped)) is not None:
            codes = frozen(filled(codes, skipped, _PARTITIONS << shift))  # Past the last partition.
        width, bounds = 1 + is_wide + (len(rows.weights) > 0), np.zeros(_PARTITIONS + 3, np.int64)
        records = lasting(len(items) * width, np.uint64)
        tokens, hashes = (_NO_TOKENS, frozen(items)) if is_wide else (frozen(items), _NO_HASHES)
        _scatter(codes, tokens, hashes, frozen(rows.weights), shift, bounds, records)
        values, nbytes = None, records.nbytes
        if self.family.keeps_values:
            values, array = rows.origin, rows.origin.array
            nbytes += array.get_total_buffer_size() * len(items) // len(array)
        self._backlog.add(rows.first_row, _Block(records, width, bounds, shift, values), nbytes)

    def end_round(self, groups: int) -> None:
        if self._backlog.is_due(self._settled.lengths.sum() + 16 * groups):
            self._settled = self.drafts(groups)

    def drafts(self, groups: int) -> Spans:
        blocks = self._backlog.take()
        settled = Spans.concat([self._settled, Spans.empty(groups - len(self._settled))])
        if not blocks:
            return settled
        partitions, drafter = _Partitions(blocks, groups), self.family.drafter

        def build(part: slice) -> Spans:
            drafts = drafter.build(partitions.runs(part, self.family.item_dtype))
            earlier = settled[partitions.groups_of(part)]
            return drafter.merge_rows(earlier, drafts) if earlier.lengths.any() else drafts

        parts = weighted_slices(partitions.row_offsets, _TASK_ROWS)
        # The largest go first, so that no thread is left alone with one at the end.
        order = np.argsort([-np.ptp(partitions.row_offsets[[p.start, p.stop]]) for p in parts])
        built = parallel_map(build, [parts[index] for index in order])
        return Spans.concat([built[position] for position in np.argsort(order)])


def _shift_for(groups: int) -> int:
    return max((groups - 1).bit_length() - _PARTITION_BITS, 0)


class _Partitions:
    """The blocks' rows by partition. Those of an early block nest in the final, coarser ones."""

    def __init__(self, blocks: list[_Block], groups: int) -> None:
        self._blocks, self._width, shift = blocks, blocks[0].width, _shift_for(groups)
        self._first_groups = np.append(np.arange(0, groups, 1 << shift), groups)
        edges = np.arange(len(self._first_groups)) << shift
        # A row for each boundary between partitions, and a column for each block.
        self._bounds = np.column_stack(
            [block.bounds[np.minimum(edges >> block.shift, _PARTITIONS)] for block in blocks]
        )
        self._addresses = np.array([address_of(block.records) for block in blocks])
        self.row_offsets: Array = self._bounds.sum(axis=1)
        self._values = _KeptValues([block.values for block in blocks if block.values])

    def groups_of(self, part: slice) -> slice:
        return slice(int(self._first_groups[part.start]), int(self._first_groups[part.stop]))

    def runs(self, part: slice, item_dtype: type) -> Runs:
        starts, groups = self._bounds[part.start], self.groups_of(part)
        counts, is_wide = self._bounds[part.stop] - starts, item_dtype is np.uint64
        size = int(counts.sum())
        offsets = np.zeros(groups.stop - groups.start + 2, np.int64)
        tokens = scratch(0 if is_wide else size, np.uint32)
        hashes = scratch(size if is_wide else 0, np.uint64)
        weights = scratch(size if self._width > 1 + is_wide else 0, np.int64)
        rows = scratch(size if len(self._values.first_rows) else 0, np.int64)
        blocks = self._addresses + 8 * self._width * starts, counts, self._values.first_rows
        _gather(*blocks, self._width, groups.start, offsets, tokens, hashes, weights, rows)
        values_at = partial(self._values.at, rows)
        return Runs(hashes if is_wide else tokens, weights, offsets[:-1], values_at)


class _KeptValues:
    """The arrays that the blocks were cut from, end to end."""

    def __init__(self, pieces: list[Piece]) -> None:
        arrays = list({id(piece.array): piece.array for piece in pieces}.values())
        arrays.sort(key=lambda array: str(array.type))
        starts = dict(
            zip(map(id, arrays), offsets_of(np.array(list(map(len, arrays)))), strict=False)
        )
        self.first_rows = np.array([starts[id(array)] + start for array, start in pieces], np.int64)
        # Every task picks from every array, at about 100 µs each, so one copy of many costs less.
        if len(arrays) > _FEW_ARRAYS:
            alike = groupby(arrays, lambda array: array.type)
            arrays = [array for _, same_type in alike for array in joined(list(same_type))]
        self._arrays, self._starts = arrays, offsets_of(np.array(list(map(len, arrays))))

    def at(self, rows: Array, positions: Array) -> Tagged:
        rows, arrays = rows[positions], self._arrays
        if len(arrays) == 1:
            return write_values(as_column(arrays[0]), rows)
        parts = [
            (chosen, write_values(as_column(arrays[index]), rows[chosen] - self._starts[index]))
            for index, chosen in rows_by_label(np.searchsorted(self._starts, rows, "right") - 1)
        ]
        return Tagged.assemble(len(rows), parts)


# Both passes are counting sorts. They count bucket b at b + 2, add the counts up, and then advance
# a cursor at b + 1. That leaves the start of bucket b at b.


@helper
def _advance(cursors: Array, bucket: Word) -> Word:
    place = U64(cursors[bucket])
    cursors[bucket] = place + U64(1)
    return place


@kernel
def _scatter(
    groups: Array,
    tokens: Array,
    hashes: Array,
    weights: Array,
    shift: int,
    bounds: Array,
    records: Array,
) -> None:
    counts, cursors, ahead = bounds[2:], bounds[1:], I64(records.ctypes.data) + _WRITE_AHEAD
    for group in groups:
        counts[U32(group) >> U64(shift)] += 1
    for partition in range(1, len(bounds)):
        bounds[partition] += bounds[partition - 1]
    for row in range(len(tokens)):
        place = _advance(cursors, U32(groups[row]) >> U64(shift))
        prefetch(ahead + 8 * I64(place))
        records[place] = U64(U32(groups[row])) << 32 | U64(tokens[row])
    for row in range(len(hashes)):
        place = _advance(cursors, U32(groups[row]) >> U64(shift)) * U64(3 if len(weights) else 2)
        prefetch(ahead + 8 * I64(place))
        records[place], records[place + U64(1)] = U64(groups[row]) << 32 | U64(row), hashes[row]
        if len(weights):
            records[place + U64(2)] = weights[row]


@kernel
def _gather(
    addresses: Array,
    lengths: Array,
    first_rows: Array,
    width: int,
    first_group: int,
    offsets: Array,
    tokens: Array,
    hashes: Array,
    weights: Array,
    rows: Array,
) -> None:
    """Sort some records of each block by group, into those of the last four that are not empty."""
    counts, cursors = offsets[2:], offsets[1:]
    for block in range(len(lengths)):
        words = u64_at(addresses[block], lengths[block] * width)
        following = addresses[min(block + 1, len(lengths) - 1)]
        for record in range(lengths[block]):
            prefetch(following + 8 * record * width)
            counts[(words[U64(record * width)] >> 32) - U64(first_group)] += 1
    for group in range(1, len(offsets)):
        offsets[group] += offsets[group - 1]
    for block in range(len(lengths)):
        words = u64_at(addresses[block], lengths[block] * width)
        if len(tokens):
            for word in words:
                tokens[_advance(cursors, (word >> 32) - U64(first_group))] = word
            continue
        for record in range(lengths[block]):
            word = words[U64(record * width)]
            place = _advance(cursors, (word >> 32) - U64(first_group))
            hashes[place] = words[U64(record * width + 1)]
            if len(weights):
                weights[place] = words[U64(record * width + 2)]
            if len(rows):
                rows[place] = first_rows[block] + I64(U32(word))
