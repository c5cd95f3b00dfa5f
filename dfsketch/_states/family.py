"""What a sketch family provides. The engine and the adapters know families only by this."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, NoReturn, Self

import numpy as np

from dfsketch._base.arguments import whole_number
from dfsketch._base.arrays import UINT64_MAX, Array, interleaving
from dfsketch._base.arrow import Column
from dfsketch._base.errors import IncompatibleSketchError
from dfsketch._base.spans import Spans
from dfsketch._hashing.hasher import Hashed
from dfsketch._hashing.kinds import Kind
from dfsketch._hashing.values import ValueHasher
from dfsketch._states.cohorts import Pairs
from dfsketch._values.tagged import Tagged

UNWEIGHTED: Array = np.empty(0, np.int64)
SEED_RANGE = (0, UINT64_MAX)
_FOR_OVERLAPS = "overlap() gives its size, and a ThetaSketch gives it as a sketch"


def _no_values(positions: Array) -> Tagged:
    raise TypeError("these rows have been hashed, and their values are gone")


class Runs(NamedTuple):
    """Hashed rows in group order: group g holds `offsets[g]` up to `offsets[g + 1]`."""

    items: Array
    weights: Array  # Empty when every weight is 1.
    offsets: Array
    # From positions among the items to their values, for a family that `keeps_values`.
    values_at: Callable[[Array], Tagged] = _no_values

    @property
    def groups(self) -> int:
        return len(self.offsets) - 1

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        """The first arguments of a kernel that takes weights."""
        return self.items, self.weights, self.offsets


class Kept(NamedTuple):
    """The values that sketches hold, with bounds on their weights. `offsets` part the sketches."""

    offsets: Array
    lowers: Array
    uppers: Array
    values: Tagged


class Drafter(ABC):
    """Turns each group's rows into a draft, and merges drafts. The draft of no rows is empty."""

    @property
    @abstractmethod
    def full_size(self) -> int:
        """About how many bytes a draft takes once it stops growing."""

    @abstractmethod
    def build(self, runs: Runs) -> Spans:
        """One draft for each group."""

    @abstractmethod
    def merge(self, bodies: Spans, offsets: Array) -> Spans:
        """One body for each run of bodies between `offsets`, which start at 0."""

    def merge_rows(self, *columns: Spans) -> Spans:
        """Merge equally long columns row by row."""
        order, offsets = interleaving(len(columns[0]), len(columns))
        return self.merge(Spans.concat(columns)[order], offsets)


@dataclasses.dataclass(frozen=True)
class Family(ABC):
    """An algorithm and its parameters, which are the dataclass's fields."""

    name: ClassVar[str]  # Of the public class.
    code: ClassVar[int]  # In the stored header.
    image_format: ClassVar[str | None] = None  # The other system that hashes as it does.
    item_dtype: ClassVar[type] = np.uint64
    takes_weights: ClassVar[bool] = False
    reads_values: ClassVar[bool] = True  # If not, it only counts the rows that have one.
    keeps_values: ClassVar[bool] = False  # Then it needs them, in order, beside their hashes.
    ignores_repeats: ClassVar[bool] = False  # Then a categorical's labels can stand for its rows.
    # The range of each integer parameter.
    limits: ClassVar[dict[str, tuple[int, int]]] = {}
    # Parameters that may differ in a merge, and how the result's is chosen.
    reconcilers: ClassVar[dict[str, Callable[[Any, Any], Any]]] = {}
    # Those of them that say how values are hashed. Even an empty sketch passes them on.
    hash_settings: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for name, (lowest, highest) in self.limits.items():
            value = whole_number(name, getattr(self, name), lowest, highest)
            object.__setattr__(self, name, value)

    def parameters(self) -> tuple[int, ...]:
        """The fields as the unsigned integers that the header stores."""
        return dataclasses.astuple(self)

    @classmethod
    def from_parameters(cls, *parameters: int) -> Self:
        return cls(*parameters)

    def common(self, other: Family) -> Family:
        """The family of a merge of the two."""
        if type(other) is not type(self):
            raise IncompatibleSketchError(
                f"cannot combine sketches of different family: {self.name} and {other.name}"
            )
        changes = {}
        for field in dataclasses.fields(self):
            mine, theirs = getattr(self, field.name), getattr(other, field.name)
            if mine != theirs:
                if field.name not in self.reconcilers:
                    self._refuse_mismatch(field.name, mine, theirs)
                changes[field.name] = self.reconcilers[field.name](mine, theirs)
        return dataclasses.replace(self, **changes) if changes else self

    def hashing_like(self, other: Family) -> Family:
        settings = {name: getattr(other, name) for name in self.hash_settings}
        return dataclasses.replace(self, **settings) if settings else self

    def _refuse_mismatch(self, field: str, mine: object, theirs: object) -> NoReturn:
        raise IncompatibleSketchError(
            f"cannot combine {self.name} sketches of different {field}: {mine!r} and {theirs!r}"
        )

    def reader(self, dropna: bool) -> Callable[[Column], Hashed]:
        """A function from the slices of one column to the items that `drafter` builds from."""
        return ValueHasher(getattr(self, "seed", 0), dropna=dropna).hash_column

    @property
    def value_seed(self) -> int | None:
        """The seed under which `items_of` makes its items from `ValueHasher`'s hashes.

        Measures that agree in it hash their column once. None if it hashes in a way of its own.
        """
        return getattr(self, "seed", 0) if type(self).reader is Family.reader else None

    def items_of(self, hashes: Array) -> Array:
        return hashes

    def tells_apart(self, kinds: set[Kind]) -> bool:
        """Whether one thing, written as each of two kinds, counts as two."""
        return kinds not in ({Kind.INTEGER, Kind.FLOAT}, {Kind.INTEGER, Kind.DECIMAL})

    @property
    @abstractmethod
    def drafter(self) -> Drafter:
        """What collects rows, until `settle` turns its drafts into bodies."""

    @abstractmethod
    def settle(self, drafts: Spans, onto: Spans | None = None) -> Spans:
        """The bodies of sketches that saw the drafts' rows, after those of `onto`."""

    @abstractmethod
    def merge(self, bodies: Spans, offsets: Array) -> Spans:
        """As `Drafter.merge`. The bodies come from any family whose `common` is this one."""

    @abstractmethod
    def is_valid(self, bodies: Spans) -> Array:
        """Which untrusted, non-empty bodies the other methods can read safely."""

    @abstractmethod
    def estimate(self, bodies: Spans) -> Array: ...

    @abstractmethod
    def bounds(self, bodies: Spans, confidence: float) -> tuple[Array, Array]: ...

    def subtract(self, left: Spans, right: Spans) -> Spans:
        raise TypeError(f"a {self.name} is not a linear sketch; for sets, Theta has difference()")

    def inner_product(self, left: Spans, right: Spans) -> Array:
        raise self._no_inner_product()

    def inner_product_margins(self, left: Spans, right: Spans, confidence: float) -> Array:
        """How far each `inner_product` may lie from the truth."""
        raise self._no_inner_product()

    def overlap(self, left: Spans, right: Spans, confidence: float) -> Array:
        """By pair; by both, left only and right only; by estimate, lower and upper bound."""
        raise TypeError(f"a {self.name} cannot tell overlaps; build a DistinctSketch")

    def retention(self, bodies: Spans, pairs: Pairs, confidence: float) -> Array:
        """By pair; by estimate, lower and upper bound."""
        raise TypeError(f"a {self.name} cannot tell who came back; build a DistinctSketch")

    def with_precision(self, precision: int) -> Family:
        """The smaller family whose `merge` turns this one's bodies into its own."""
        raise TypeError(f"only a DistinctSketch can lower its precision, not a {self.name}")

    def kept(self, bodies: Spans) -> Kept:
        raise TypeError(f"a {self.name} holds no values; build a TopSketch, with top_sketch()")

    def intersect(self, left: Spans, right: Spans) -> Spans:
        raise TypeError(f"a {self.name} has no intersection; {_FOR_OVERLAPS}")

    def difference(self, left: Spans, right: Spans) -> Spans:
        raise TypeError(f"a {self.name} has no set difference; {_FOR_OVERLAPS}")

    def to_images(self, bodies: Spans) -> Spans:
        """The bytes that the system of `image_format` reads."""
        raise TypeError(f"no other system reads a {self.name}")

    def _no_inner_product(self) -> TypeError:
        return TypeError(f"a {self.name} has no inner product; build an F2Sketch for join sizes")

    def _require_dropna(self, dropna: bool) -> None:
        if not dropna:
            raise ValueError(
                f"this {self.name} always skips missing values, so dropna must be True"
            )


@dataclasses.dataclass(frozen=True)
class DeterministicFamily(Family, Drafter):
    """A family whose bodies depend on the rows alone, and so serve as their own drafts."""

    @property
    def drafter(self) -> Drafter:
        return self

    def settle(self, drafts: Spans, onto: Spans | None = None) -> Spans:
        return drafts if onto is None else self.merge_rows(onto, drafts)
