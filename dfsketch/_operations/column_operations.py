"""What the accessor's methods compute, on Arrow columns. Each is pure and can be pickled."""

import enum
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import Array
from dfsketch._base.arrow import Column
from dfsketch._base.buffers import scratch
from dfsketch._base.spans import Spans
from dfsketch._base.threads import even_slices, parallel_map
from dfsketch._engine import merge, retention, rowwise
from dfsketch._engine.morsels import BATCH_ROWS
from dfsketch._engine.rankings import rankings
from dfsketch._format import cells
from dfsketch._hashing.hasher import Hashed
from dfsketch._hashing.values import ValueHasher
from dfsketch._inputs.sketch_columns import read_sketches, refuse_sketches
from dfsketch._states.decoded_column import Sketches
from dfsketch._states.family import Family


class Output(enum.Enum):
    """The kind of column that a method gives."""

    COUNT = enum.auto()
    FLOAT = enum.auto()
    HASH = enum.auto()
    BOUNDS = enum.auto()
    OVERLAP = enum.auto()
    RANKING = enum.auto()
    SKETCH = enum.auto()
    BYTES = enum.auto()
    TEXT = enum.auto()


# The outputs that are structs of floats.
FLOAT_FIELDS = {Output.BOUNDS: ("lower", "upper"), Output.OVERLAP: rowwise.OVERLAP_FIELDS}


class Reduction(NamedTuple):
    """From the values of each group to a sketch, a count, a float or a ranking of `k` values."""

    family: Family
    dropna: bool
    output: Output
    k: int = 0

    def column(self, drafts: Spans) -> pa.Array:
        return self.column_of_bodies(self.family.settle(drafts))

    def column_of_bodies(self, bodies: Spans) -> pa.Array:
        if self.output is Output.SKETCH:
            return cells.encode(Sketches.of(self.family, bodies))
        if self.output is Output.RANKING:
            return rankings(Sketches.of(self.family, bodies), self.k)
        estimates = rowwise.estimate_bodies(self.family, bodies)
        return arrow.from_numpy(to_counts(estimates) if self.output is Output.COUNT else estimates)


def to_counts(estimates: Array) -> Array:
    if (estimates >= 2.0**63).any():
        raise OverflowError("a count does not fit in Int64; build a sketch and call estimate()")
    counts: Array = np.rint(estimates).astype(np.int64)
    return counts


def hash_rows(read: Callable[[Column], Hashed], dtype: type, column: Column) -> pa.Array:
    refuse_sketches(column)
    items, missing = scratch(len(column), dtype), np.zeros(len(column), np.bool_)

    def hash_slice(part: slice) -> bool:
        items[part], absent = read(column.slice(part.start, part.stop - part.start))
        if absent is not None:
            missing[part] = absent
        return absent is not None

    has_missing = any(parallel_map(hash_slice, even_slices(len(column), BATCH_ROWS)))
    return arrow.from_numpy(items, missing if has_missing else None)


def hashes(seed: int, column: Column) -> pa.Array:
    return hash_rows(ValueHasher(seed).hash_column, np.uint64, column)


def estimates(column: Column) -> pa.Array:
    return sketch_estimates(read_sketches(column))


def sketch_estimates(sketches: Sketches) -> pa.Array:
    return _floats(rowwise.estimates(sketches))


def bounds(confidence: float, column: Column) -> pa.Array:
    return _struct(Output.BOUNDS, rowwise.bounds(read_sketches(column), confidence))


def top_values(k: int, column: Column) -> pa.Array:
    return rankings(read_sketches(column), k)


def require_same_values(values: Column, converted: Column, dtype: object) -> None:
    """Libraries cast 1.5 to 1, and 1 to "1", without a word."""
    mine, theirs = (ValueHasher(0, dropna=False).hash_column(side) for side in (values, converted))
    if (differs := mine.hashes != theirs.hashes).any():
        value = values[int(differs.argmax())]
        raise TypeError(f"dtype {dtype} cannot hold the sketches' {value.type} value {value}")


def merge_pairs(left: Column, right: Column) -> pa.Array:
    return cells.encode(merge.merge_pairs(*_read_pair(left, right)))


def combine(
    operation: rowwise.Combination, left: Column, right: Column, fill: bytes | None = None
) -> pa.Array:
    return cells.encode(rowwise.combine(operation, *_read_pair(left, right, fill)))


def inner_products(left: Column, right: Column, fill: bytes | None = None) -> pa.Array:
    return _floats(rowwise.inner_products(*_read_pair(left, right, fill)))


def inner_product_bounds(
    confidence: float, left: Column, right: Column, fill: bytes | None = None
) -> pa.Array:
    return _struct(
        Output.BOUNDS, rowwise.inner_product_bounds(*_read_pair(left, right, fill), confidence)
    )


def overlaps(confidence: float, left: Column, right: Column, fill: bytes | None = None) -> pa.Array:
    return _struct(Output.OVERLAP, rowwise.overlaps(*_read_pair(left, right, fill), confidence))


def with_precision(precision: int, column: Column) -> pa.Array:
    return cells.encode(rowwise.with_precision(read_sketches(column), precision))


def retention_lists(confidence: float, sketches: Sketches, runs: Array) -> pa.Array:
    """For each run, a list of structs."""
    ends, fields = retention.retention(sketches, runs, confidence)
    arrays = [*map(arrow.from_numpy, fields[:3]), *map(_floats, fields[3:])]
    items = pa.StructArray.from_arrays(arrays, [*retention.POSITIONS, *retention.NUMBERS])
    return pa.LargeListArray.from_arrays(arrow.from_numpy(ends), items)


def _read_pair(left: Column, right: Column, fill: bytes | None = None) -> tuple[Sketches, Sketches]:
    """A single sketch on the right serves every row. `fill` stands for a cell beside a sketch."""
    if len(right) not in (1, len(left)):
        raise ValueError(f"cannot pair {len(left):,} sketches with {len(right):,}")
    rows = np.arange(len(left))
    mine, theirs = read_sketches(left), read_sketches(right)[rows % max(len(right), 1)]
    if fill is None:
        return mine, theirs
    filler = cells.decode(Spans.of_bytes(fill), first_row=None)

    def filled(side: Sketches, other: Sketches) -> Sketches:
        return Sketches.concat([side, filler])[
            np.where(side.missing & ~other.missing, len(rows), rows)
        ]

    return filled(mine, theirs), filled(theirs, mine)


def _struct(output: Output, fields: Iterable[Array]) -> pa.Array:
    return pa.StructArray.from_arrays(list(map(_floats, fields)), FLOAT_FIELDS[output])


def _floats(values: Array) -> pa.Array:
    return arrow.from_numpy(values, np.isnan(values))
