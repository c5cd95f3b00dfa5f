"""The interface that all sketches share."""

from __future__ import annotations

import base64
import binascii
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple, NoReturn, Self, cast, overload

import numpy as np

from dfsketch._base.arguments import fraction
from dfsketch._base.errors import CorruptSketchError, warn
from dfsketch._base.spans import Spans
from dfsketch._engine import rowwise
from dfsketch._engine.merge import merge_all
from dfsketch._format import cells
from dfsketch._format.foreign import Format, advice_on, checked_format, write_foreign
from dfsketch._inputs.columns import to_column
from dfsketch._inputs.python_values import StoredAsBytes
from dfsketch._operations.building import build_column
from dfsketch._operations.conversions import read_as
from dfsketch._operations.mistakes import warn_of_objects
from dfsketch._states.decoded_column import Sketches
from dfsketch._states.family import Family

CLASSES: dict[type[Family], type[Sketch]] = {}
_awaiting_a_sketch: list[Callable[[], None]] = []
_has_made_a_sketch = False


class Sketch(StoredAsBytes):
    """A small summary of many values, which merges with others of its class.

    Only `update` changes a sketch. Two sketches are equal when their bytes are.
    """

    __slots__ = ("_body", "_family", "_is_key")

    _family_class: ClassVar[Any]
    _family: Family
    _body: bytes
    _is_key: bool

    def __init_subclass__(cls, family: type[Family] | None = None) -> None:
        if family is not None:
            CLASSES[family], cls._family_class = cls, family

    def __init__(self) -> None:
        raise TypeError("Sketch is a base class; create a DistinctSketch or another family")

    def _start(self, family: Family) -> None:
        self._family, self._body = family, b""
        _note_a_sketch()

    @property
    def _bodies(self) -> Spans:
        return Spans.of_bytes(self._body)

    def update(self, values: object, *, weights: object = None, dropna: bool = True) -> Self:
        """Add values in place, and return the sketch. After an error it is unchanged.

        Args:
            values: A Series, an Arrow or NumPy array, a list or other iterable, a frame
                (each row is one value), or one scalar. A string is one value.
            weights: A whole number for each value, by position, or one for all. Only the
                families that add up take weights.
            dropna: Skip missing values. If false, they all count as one value.
        """
        values = (
            list(values) if isinstance(values, Iterator) and self._family.image_format else values
        )
        drafts = build_column(self._family, to_column(values), weights, dropna)
        warn_of_objects(values, self._family)
        self._body = self._family.settle(drafts, self._bodies if self._body else None).to_bytes()
        self._is_key = False
        return self

    def estimate(self) -> float:
        """The sketch's answer; 0 if it is empty."""
        return float(self._family.estimate(self._bodies)[0]) if self._body else 0.0

    def bounds(self, confidence: float = 0.95) -> tuple[float, float]:
        """A lower and an upper bound that hold the true answer with probability `confidence`."""
        lower, upper = self._family.bounds(self._bodies, fraction("confidence", confidence))
        return float(lower[0]), float(upper[0])

    def merge(self, *others: Sketch) -> Self:
        """A new sketch of everything that this one and the others saw.

        Raises:
            IncompatibleSketchError: The families or their parameters do not match.
        """
        return self._of(merge_all(Sketches.concat([column_of(one) for one in (self, *others)])))

    def copy(self) -> Self:
        """An equal sketch that can be updated on its own."""
        return self._of(column_of(self))

    def to_bytes(self, format: Format = None) -> bytes:
        """The stored form, which `dfsketch.from_bytes` reads in this and every later release.

        Args:
            format: For another system's bytes, `"bigquery"`, `"postgres"` or `"datasketches"`.
        """
        if (name := checked_format(format)) is not None:
            return write_foreign(name, column_of(self)).to_bytes()
        cell: bytes = cells.encode(column_of(self))[0].as_py()
        return cell

    def to_text(self) -> str:
        """The stored form in Base64, for CSV, JSON or a text column. See `dfsketch.from_text`."""
        return base64.b64encode(self.to_bytes()).decode()

    def to_datasketches(self) -> bytes:
        """Apache DataSketches' own bytes, for an `HllSketch` or a `ThetaSketch`."""
        return self.to_bytes("datasketches")

    def _of(self, sketches: Sketches) -> Self:
        return cast(Self, sketch_at(sketches, 0))

    def _combine(self, operation: rowwise.Combination, other: object) -> Self:
        if not isinstance(other, Sketch):
            return NotImplemented  # type: ignore[no-any-return]
        return self._of(rowwise.combine(operation, column_of(self), column_of(other)))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sketch):
            return NotImplemented
        return bool(self._family == other._family and self._body == other._body)

    def __hash__(self) -> int:
        if not getattr(self, "_is_key", False):
            raise TypeError(f"unhashable type: {type(self).__name__!r}; use its to_bytes()")
        return hash(self._body)

    def __float__(self) -> float:
        warn_in_pandas_window()
        return self.estimate()

    def __int__(self) -> int:
        return round(self.estimate())

    @overload
    def __round__(self, digits: None = None) -> int: ...
    @overload
    def __round__(self, digits: int) -> float: ...
    def __round__(self, digits: int | None = None) -> float:
        return round(self.estimate(), digits)

    def __format__(self, spec: str) -> str:
        if not spec or spec.endswith("s"):
            return format(str(self), spec)
        return format(self.estimate() if spec[-1] in "eEfFgG%" or "." in spec else int(self), spec)

    def __bytes__(self) -> bytes:
        return self.to_bytes()

    def __lt__(self, other: object) -> NoReturn:
        raise TypeError("sketches have no order; compare their estimate()")

    __le__ = __gt__ = __ge__ = __lt__

    def __reduce__(self) -> tuple[object, ...]:
        return from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        estimate = self.estimate()
        # One standard error, where the error is normal. A rare one shows only in wider bounds.
        error = float(np.ptp(self.bounds(0.6827)) / 2 or np.ptp(self.bounds(0.9545)) / 4)
        if error and not estimate:
            return f"{type(self).__name__}(~0, up to {math.ceil(self.bounds()[1]):,})"
        return f"{type(self).__name__}(~{estimate:,.0f} +/-{_percent(error and error / estimate)})"

    def _in_a_table(self) -> str:
        return f"~{self.estimate():,.0f}"


def _percent(share: float) -> str:
    """With enough digits that only 0 shows as 0."""
    if not math.isfinite(share):
        return "inf"
    return f"{share:.{max(-math.floor(math.log10(100 * share)), 1) if share else 1}%}"


class SetSketch(Sketch):
    """A sketch of a set: merging the same values twice changes nothing."""

    __slots__ = ()

    def __or__(self, other: Sketch) -> Self:
        return self.merge(other) if isinstance(other, Sketch) else NotImplemented


class Overlap(NamedTuple):
    """How many values two sets share, and how many each has alone."""

    both: float
    left_only: float
    right_only: float
    jaccard: float
    both_lower: float
    both_upper: float
    left_only_lower: float
    left_only_upper: float
    right_only_lower: float
    right_only_upper: float


class OverlapSketch(SetSketch):
    """A sketch of a set that can be compared with another."""

    __slots__ = ()

    def overlap(self, other: Sketch, confidence: float = 0.95) -> Overlap:
        """How many values are in `both`, in the `left_only` and in the `right_only`.

        Each count has bounds, such as `both_lower` and `both_upper`, that hold it with probability
        `confidence`. `jaccard` is `both` over all three, and 1 for two empty sketches.

        Examples:
            >>> left, right = (dfsketch.DistinctSketch().update(list(s)) for s in ("abc", "bcde"))
            >>> left.overlap(right)[:4]
            (2.0, 1.0, 2.0, 0.4)
        """
        pair, confidence = (column_of(self), column_of(other)), fraction("confidence", confidence)
        return Overlap(*rowwise.overlaps(*pair, confidence)[:, 0].tolist())


class AdditiveSketch(Sketch):
    """A sketch whose merges add up."""

    __slots__ = ()

    def __add__(self, other: Sketch) -> Self:
        return self.merge(other) if isinstance(other, Sketch) else NotImplemented


class LinearSketch(AdditiveSketch):
    """A sketch from which another can be taken away."""

    __slots__ = ()

    def __sub__(self, other: Sketch) -> Self:
        return self._combine("subtract", other)


class JoinSketch(LinearSketch):
    """A linear sketch that estimates join sizes."""

    __slots__ = ()

    def inner_product(self, other: Sketch) -> float:
        """The sum, over all values, of the product of their weights: the size of a join."""
        return float(rowwise.inner_products(column_of(self), column_of(other))[0])

    def inner_product_bounds(self, other: Sketch, confidence: float = 0.95) -> tuple[float, float]:
        """Bounds that hold the size of the join with at least probability `confidence`.

        If they include 0, the join may be empty. Weights can be negative, and so can the bounds.
        """
        pair, confidence = (column_of(self), column_of(other)), fraction("confidence", confidence)
        lower, upper = rowwise.inner_product_bounds(*pair, confidence)
        return float(lower[0]), float(upper[0])


def parameter(name: str, doc: str) -> Any:
    """A read-only attribute that shows one of the family's parameters."""
    return property(lambda sketch: getattr(sketch._family, name), doc=doc)


def as_key(cell: object) -> object:
    """Let a column's own copy of a cell be hashed, until it is updated."""
    if isinstance(cell, Sketch):
        cell._is_key = True
    return cell


def warn_in_pandas_window() -> None:
    """pandas' windows have no hook: all that a sketch sees of them is a request for floats."""
    if sys._getframe(2).f_globals.get("__name__", "").startswith("pandas.core.window."):
        warn(
            "pandas' windows work on the estimates, so a sum counts a value once for each row "
            "that has it; merge with .sketch.rolling() or .sketch.cumulative(), or call "
            ".sketch.estimate() first if the estimates are meant"
        )


def column_of(sketch: object) -> Sketches:
    if not isinstance(sketch, Sketch):
        raise TypeError(f"expected a sketch, not {type(sketch).__name__}")
    return Sketches.of(sketch._family, sketch._bodies)


def sketch_at(sketches: Sketches, row: int) -> Sketch | None:
    """One cell as an object; None if it is missing."""
    if sketches.labels[row] < 0:
        return None
    family = sketches.families[sketches.labels[row]]
    sketch = object.__new__(CLASSES[type(family)])
    sketch._family, sketch._body = family, sketches.bodies[row : row + 1].to_bytes()
    _note_a_sketch()
    return sketch


def once_a_sketch_exists(action: Callable[[], None]) -> None:
    """Put off a change to another library, so that code without sketches never meets it."""
    _awaiting_a_sketch.append(action)
    if _has_made_a_sketch:
        action()


def _note_a_sketch() -> None:
    global _has_made_a_sketch
    if not _has_made_a_sketch:  # Two threads may both get here, which the actions must bear.
        for action in _awaiting_a_sketch:
            action()
        _has_made_a_sketch = True


def family_of_template(template: object) -> Family:
    if not isinstance(template, Sketch):
        raise TypeError(
            f"a template is an empty sketch, such as dfsketch.DistinctSketch(), not {template!r}"
        )
    if template._body:
        raise ValueError(f"a template must be empty, but {template!r} holds values")
    family: Family = template._family
    return family


def template_of(family: Family) -> Sketch:
    return cast(Sketch, sketch_at(Sketches.of(family, Spans.empty(1)), 0))


def from_bytes(data: bytes | bytearray | memoryview | str, format: Format = None) -> Sketch:
    """Read what `to_bytes` wrote, or an HLL or compact Theta sketch from Apache DataSketches.

    Args:
        data: The bytes. With a `format`, also Base64 text, or PostgreSQL's hex text.
        format: For another system's bytes, `"bigquery"`, `"postgres"` or `"datasketches"`.

    Raises:
        CorruptSketchError: The bytes are damaged, are no sketch, or need a newer release.
    """
    name = checked_format(format)
    if isinstance(data, bytes | bytearray | memoryview | np.ndarray):
        sketches = cells.decode(Spans.of_bytes(bytes(data)), first_row=None, format=name)
    elif not isinstance(data, str):
        raise TypeError(f"expected bytes, not {type(data).__name__}")
    elif name is None:
        hint = advice_on(data.encode(errors="replace"))
        hint = hint or "text written by to_text() is read by from_text()"
        raise TypeError(f"expected bytes, not str; {hint}")
    else:
        sketches = read_as(name, to_column(data), first_row=None)
    if (sketch := sketch_at(sketches, 0)) is None:
        raise CorruptSketchError("not a sketch: there are no bytes")
    return sketch


def from_text(text: str) -> Sketch:
    """Read what `to_text` wrote."""
    if not isinstance(text, str):
        raise TypeError(f"expected text, not {type(text).__name__}")
    try:
        return from_bytes(base64.b64decode("".join(text.split()), validate=True))
    except (binascii.Error, UnicodeEncodeError):
        raise CorruptSketchError(cells.explain_non_sketch(text.encode(errors="replace"))) from None


# Pickles name this function, so they must not name the private module.
from_bytes.__module__ = "dfsketch"
