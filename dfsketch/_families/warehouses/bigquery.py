"""BigQuery's HLL_COUNT sketch. A body is BigQuery's own image, with its row count and type."""

import dataclasses
from collections.abc import Callable
from typing import ClassVar, NoReturn, Self

import numpy as np

from dfsketch._base.arrays import Array, owners_of, rows_by_label
from dfsketch._base.arrow import Column
from dfsketch._base.errors import IncompatibleSketchError
from dfsketch._base.spans import Spans
from dfsketch._families.warehouses.bigquery_hasher import BigQueryHasher
from dfsketch._families.warehouses.bigquery_images import (
    MAX_PRECISION,
    MIN_PRECISION,
    parse,
    write_images,
)
from dfsketch._families.warehouses.hll_plus import (
    MAX_SPARSE_PRECISION,
    SPARE_BIT,
    HllPlus,
)
from dfsketch._hashing.hasher import Hashed
from dfsketch._hashing.kinds import Kind
from dfsketch._states.cohorts import Pairs
from dfsketch._states.counters import sums_of_runs
from dfsketch._states.decoded_column import Sketches, require
from dfsketch._states.family import DeterministicFamily, Runs

_INT64, _STRING = 8, 11
_TYPE_NAMES = {7: "32-bit integers", _INT64: "INT64", _STRING: "STRING or BYTES"}
_FLOAT_RULES = (None, "integer")


@dataclasses.dataclass(frozen=True)
class BigQuery(DeterministicFamily):
    precision: int
    sparse_precision: int
    floats: str | None

    name = "BigQuerySketch"
    code = 8
    image_format = "bigquery"
    item_dtype = np.uint32
    hash_settings = ("floats",)
    limits: ClassVar = {
        "precision": (MIN_PRECISION, MAX_PRECISION),
        "sparse_precision": (0, MAX_SPARSE_PRECISION),
    }
    reconcilers: ClassVar = {
        "precision": min,
        "sparse_precision": min,
        "floats": lambda a, b: a or b,
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        if 0 < self.sparse_precision < self.precision:
            raise ValueError("the sparse precision must not be below the precision")
        if self.floats not in _FLOAT_RULES:
            raise ValueError(f"floats must be one of {_FLOAT_RULES}, not {self.floats!r}")

    def parameters(self) -> tuple[int, ...]:
        return self.precision, self.sparse_precision, _FLOAT_RULES.index(self.floats)

    @classmethod
    def from_parameters(cls, *parameters: int) -> Self:
        precision, sparse_precision, rule = parameters
        return cls(precision, sparse_precision, _FLOAT_RULES[rule % len(_FLOAT_RULES)])

    @property
    def full_size(self) -> int:
        return 1 << self.precision

    @property
    def _registers(self) -> HllPlus:
        return HllPlus(self.precision, self.sparse_precision)

    def reader(self, dropna: bool) -> Callable[[Column], Hashed]:
        self._require_dropna(dropna)
        return BigQueryHasher(self.floats).hash_column

    def tells_apart(self, kinds: set[Kind]) -> bool:
        return False  # Those that it would tell apart are of two value types, which it refuses.

    def build(self, runs: Runs) -> Spans:
        rows = np.diff(runs.offsets)
        starts, value_types = runs.offsets[:-1][rows > 0], np.zeros(runs.groups, np.int64)
        has_text = np.bitwise_or.reduceat(runs.items, starts) & SPARE_BIT
        if (has_text != np.bitwise_and.reduceat(runs.items, starts) & SPARE_BIT).any():
            _refuse_types(_INT64, _STRING)
        value_types[rows > 0] = np.where(has_text, _STRING, _INT64)
        return self.bodies_of(self._registers.build(runs), rows, value_types)

    def merge(self, bodies: Spans, offsets: Array) -> Spans:
        images, owners = parse(bodies), owners_of(offsets)
        value_types = np.zeros(len(offsets) - 1, np.int64)
        np.maximum.at(value_types, owners, images.value_types)
        if (
            differs := (images.value_types != value_types[owners]) & (images.value_types > 0)
        ).any():
            _refuse_types(images.value_types[differs][0], value_types[owners][differs][0])
        states = self._registers.merge(images.states(), offsets)
        return self.bodies_of(states, sums_of_runs(images.rows, offsets), value_types)

    def bodies_of(self, states: Spans, rows: Array, value_types: Array) -> Spans:
        images = write_images(self._registers, states, rows, value_types)
        return images.keep((states.lengths > 0) | (rows > 0) | (value_types > 0))

    def is_valid(self, bodies: Spans) -> Array:
        images = parse(bodies)
        valid: Array = np.all([passed for passed, _ in images.checks()], axis=0)
        valid &= images.precisions == self.precision
        valid &= images.sparse_precisions == self.sparse_precision
        return valid & (images.sparse_data.lengths <= self._registers.sparse_limit)

    def estimate(self, bodies: Spans) -> Array:
        return self._registers.estimate(parse(bodies).states())

    def bounds(self, bodies: Spans, confidence: float) -> tuple[Array, Array]:
        return self._registers.bounds(parse(bodies).states(), confidence)

    def overlap(self, left: Spans, right: Spans, confidence: float) -> Array:
        left_images, right_images = parse(left), parse(right)
        mine, theirs = left_images.value_types, right_images.value_types
        if (differs := (mine != theirs) & (mine > 0) & (theirs > 0)).any():
            _refuse_types(mine[differs][0], theirs[differs][0])
        left, right = (
            self._registers.merge_rows(side.states()) for side in (left_images, right_images)
        )
        return self._registers.overlap(left, right, confidence)

    def retention(self, bodies: Spans, pairs: Pairs, confidence: float) -> Array:
        self.merge(bodies, pairs.runs)  # It refuses a run of several types of value.
        states = self._registers.merge_rows(parse(bodies).states())
        return self._registers.retention(states, pairs, confidence)

    def to_images(self, bodies: Spans) -> Spans:
        zero, is_empty = np.zeros(1, np.int64), bodies.lengths == 0
        empty = write_images(self._registers, Spans.empty(1), zero, zero)
        return Spans.assemble(len(bodies), [(slice(None), bodies), (is_empty, empty)])


def read_bigquery(cells: Spans) -> Sketches:
    """Images come out as this library writes them: in field order, and with no unknown field."""
    images, parts = parse(cells), []
    for passed, reason in images.checks():
        require(passed, reason)
    for label, rows in rows_by_label(32 * images.precisions + images.sparse_precisions):
        family = BigQuery(*divmod(label, 32), None)
        parts.append((rows, Sketches.of(family, family.merge_rows(cells[rows]))))
    return Sketches.assemble(len(cells), parts)


def _refuse_types(*value_types: int) -> NoReturn:
    names = " and ".join(_TYPE_NAMES.get(number, f"value type {number}") for number in value_types)
    raise IncompatibleSketchError(
        f"a BigQuerySketch holds one type of value, as in BigQuery, but these are {names}; "
        "cast the values to the type that was counted there"
    )
