"""One type for the parts of a column whose dtype drifts."""

import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Generic, TypeVar

import pyarrow as pa
import pyarrow.compute as pc

from dfsketch._base.arrow import Column, as_column
from dfsketch._hashing.extensions import signature_of
from dfsketch._hashing.values import time_kind_and_unit

State = TypeVar("State")

_TIME_UNITS = ("ns", "us", "ms", "s")


class ByType(Generic[State]):
    """A state for each combination of types that the batches of a source have, on any thread."""

    def __init__(self) -> None:
        self._states: dict[Hashable, State] = {}
        self._first_rows: dict[Hashable, int] = {}
        self._lock = threading.Lock()

    def get(self, kinds: Sequence[pa.DataType], first_row: int, new: Callable[[], State]) -> State:
        identity = tuple(map(_identity_of, kinds))
        with self._lock:
            if identity not in self._states:
                self._states[identity] = new()
            self._first_rows[identity] = min(self._first_rows.get(identity, first_row), first_row)
            return self._states[identity]

    def in_order(self) -> list[State]:
        """In the order of the source, and not in the one in which the threads came."""
        with self._lock:
            return [
                self._states[key] for key in sorted(self._states, key=self._first_rows.__getitem__)
            ]


def _identity_of(kind: pa.DataType) -> Hashable:
    """Arrow's own comparison ignores the settings of some extension types, and cannot hash them."""
    if isinstance(kind, pa.DictionaryType):
        return kind.index_type, _identity_of(kind.value_type)
    if kind.num_fields or isinstance(kind, pa.BaseExtensionType):
        return signature_of(kind), _stored(kind)
    return kind  # type: ignore[no-any-return]


def unify_types(name: str, parts: Sequence[pa.Array]) -> Column:
    """Concatenate, casting only in ways that keep every value."""
    typed = [part for part in parts if part.null_count < len(part)] or parts[:1]
    kinds = list({_identity_of(part.type): part.type for part in typed}.values())
    if len(kinds) > 1 and all(_have_same_fields(kind, kinds[0]) for kind in kinds):
        return _unify_structs(name, parts, kinds[0])
    for kind in _candidates(kinds):
        try:
            return pa.chunked_array([_cast(part, kind) for part in parts], kind)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            continue
    found = " and ".join(
        f"period[{kind.freq}]" if hasattr(kind, "freq") else signature_of(kind) for kind in kinds
    )
    raise TypeError(f"{name} is {found} in different batches, and no dtype holds both exactly")


def _stored(kind: pa.DataType) -> str:
    """Completes `signature_of`, for what lies inside a type."""
    kind = getattr(kind, "storage_type", kind)
    fields = (kind.field(position).type for position in range(kind.num_fields))
    return f"{kind.id}({', '.join(signature_of(field) + _stored(field) for field in fields)})"


def _have_same_fields(kind: pa.DataType, other: pa.DataType) -> bool:
    if not (pa.types.is_struct(kind) and pa.types.is_struct(other)):
        return False
    return sorted(field.name for field in kind) == sorted({field.name for field in other})


def _unify_structs(name: str, parts: Sequence[pa.Array], model: pa.DataType) -> Column:
    parts = [pa.nulls(len(part), model) if part.null_count == len(part) else part for part in parts]
    names = [field.name for field in model]
    fields = [
        unify_types(name, [pc.struct_field(part, [field]) for part in parts]).combine_chunks()
        for field in names
    ]
    missing = pa.concat_arrays([part.is_null() for part in parts])
    return as_column(pa.StructArray.from_arrays(fields, names, mask=missing))


def _cast(part: pa.Array, kind: pa.DataType) -> pa.Array:
    if part.null_count == len(part):
        return pa.nulls(len(part), kind)
    stored = getattr(part, "storage", part)
    if isinstance(kind, pa.BaseExtensionType):
        return kind.wrap_array(stored)
    return stored if stored.type == kind else stored.cast(kind)


def _candidates(kinds: list[pa.DataType]) -> list[pa.DataType]:
    if len(kinds) == 1:
        return kinds
    if all(kind in (pa.uuid(), pa.large_binary()) for kind in kinds):
        return [pa.large_binary()]
    if all(map(_is_binary_number, kinds)):
        return [pa.int64(), pa.uint64(), pa.float64()]
    if all(pa.types.is_decimal(kind) or pa.types.is_integer(kind) for kind in kinds):
        scale = max(getattr(kind, "scale", 0) for kind in kinds)
        return [pa.decimal128(38, scale), pa.decimal256(76, scale)][scale > 38 :]
    if all(map(pa.types.is_temporal, kinds)):
        meanings = {time_kind_and_unit(kind)[0] for kind in kinds}
        # A cast to a date would drop the time of day without an error.
        exact = [kind for kind in kinds if not pa.types.is_date(kind)] or [pa.date64()]
        return sorted(exact, key=_coarseness) if len(meanings) == 1 else []
    return []


def _is_binary_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or kind == pa.bool_())


def _coarseness(kind: pa.DataType) -> int:
    return _TIME_UNITS.index(time_kind_and_unit(kind)[1])
