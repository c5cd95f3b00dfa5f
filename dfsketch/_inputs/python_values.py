"""Python objects as Arrow arrays.

`pa.array` guesses one type and silently bends the other values to it. Here values are
sorted by their Python type, and mixed ones become a union.
"""

import datetime as dt
import decimal
import sys
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import itemgetter
from typing import Any, SupportsInt

import numpy as np
import pyarrow as pa

from dfsketch._base.arrays import INT64_MAX, Array, offsets_of
from dfsketch._base.arrow import from_numpy, validity
from dfsketch._hashing.kinds import Canonical, Kind, check_nesting
from dfsketch._hashing.numbers import MAX_DECIMAL_EXPONENT
from dfsketch._inputs.python_values_in_bulk import Objects, convert_in_bulk
from dfsketch._inputs.times import nanoseconds_of

# How a value is stored: an Arrow type's name, a kind for canonical bytes, or a container.
_Storage = str | Kind
_NULL: tuple[_Storage, object] = ("null", None)
_SUSPICIOUS_DEPTH = 3
_PLAIN = {str: "large_string", bytes: "large_binary", float: "float64", int: "int64", bool: "bool"}


class StoredAsBytes(ABC):
    """A sketch object. In a column it stands for its bytes."""

    __slots__ = ()

    @abstractmethod
    def to_bytes(self) -> bytes: ...


def from_objects(values: Objects, depth: int = 0) -> pa.Array:
    """Convert a list or an object array."""
    check_nesting(depth)
    classes = set(map(type, values)) - {type(None)}
    if len(classes) == 1 and (array := _of_one_class(values, classes.pop(), depth)) is not None:
        return array
    members: dict[_Storage, tuple[list[int], list[Any]]] = {}
    for row, value in enumerate(values):
        storage, stored = _classify(value)
        rows, items = members.setdefault(storage, ([], []))
        rows.append(row)
        items.append(stored)
    children = [_convert(storage, items, depth) for storage, (_, items) in members.items()]
    return _unite(children, [rows for rows, _ in members.values()], len(values))


def _of_one_class(values: Objects, kind: type, depth: int) -> pa.Array | None:
    """The bulk ways for objects of one class among Nones; None if there is none for these."""
    if kind is tuple and depth < _SUSPICIOUS_DEPTH:
        return _of_tuples(values, depth)
    try:
        if kind in _PLAIN:
            return pa.array(values, pa.type_for_alias(_PLAIN[kind]), from_pandas=False)
        return convert_in_bulk(values, kind)
    except (OverflowError, UnicodeEncodeError):  # Big integers and lone surrogates.
        return None


def _of_tuples(values: Objects, depth: int) -> pa.Array | None:
    missing = None
    try:
        sizes = set(map(len, values))
    except TypeError:
        missing = np.array([value is None for value in values])
        filler = values[int(missing.argmin())]
        values = [filler if value is None else value for value in values]
        sizes = set(map(len, values))
    if len(sizes) > 1:
        return None
    fields = [from_objects(list(map(itemgetter(at), values)), depth + 1) for at in range(*sizes)]
    return struct_of(fields, len(values), (), missing)


def _unite(children: list[pa.Array], rows: list[list[int]], count: int) -> pa.Array:
    if len(children) < 2:
        return children[0] if children else pa.nulls(0)
    tags, positions = np.empty(count, np.int8), np.empty(count, np.int32)
    for tag, child_rows in enumerate(rows):
        tags[child_rows] = tag
        positions[child_rows] = np.arange(len(child_rows))
    return pa.UnionArray.from_dense(from_numpy(tags), from_numpy(positions), children)


def _convert(storage: _Storage, items: list[Any], depth: int) -> pa.Array:
    if storage in (Kind.PERIOD, Kind.INTERVAL):
        return Canonical.wrap(Kind(storage), _struct(items, depth))
    if isinstance(storage, Kind):
        return Canonical.wrap(storage, pa.array(items, pa.large_binary()))
    if storage in ("dict", "list", "tuple") and depth == _SUSPICIOUS_DEPTH:
        _check_depth(items, depth)
    if storage == "dict":
        _check_same_keys(items)
        return _struct([tuple(item.values()) for item in items], depth, map(_field_name, items[0]))
    if storage == "tuple" and len(set(map(len, items))) == 1:
        return _struct(items, depth)
    if storage in ("tuple", "list"):
        offsets = offsets_of(np.array([len(item) for item in items]))
        flat = from_objects([part for item in items for part in item], depth + 1)
        return pa.LargeListArray.from_arrays(from_numpy(offsets), flat)
    return pa.array(items, pa.type_for_alias(storage))


def _struct(rows: Sequence[Sequence[object]], depth: int, names: Iterable[str] = ()) -> pa.Array:
    fields = [from_objects(field, depth + 1) for field in zip(*rows, strict=True)]
    return struct_of(fields, len(rows), names)


def _field_name(key: object) -> str:
    return str(key).encode(errors="replace").decode()


def item_names(count: int) -> list[str]:
    """The field names of a struct that stands for a tuple."""
    return [f"#{position}" for position in range(count)]


def struct_of(
    fields: list[pa.Array], count: int, names: Iterable[str] = (), missing: Array | None = None
) -> pa.Array:
    types = [field.type for field in fields]
    kind = pa.struct(list(zip(list(names) or item_names(len(fields)), types, strict=True)))
    return pa.Array.from_buffers(kind, count, [validity(missing)], children=fields)


def _check_depth(containers: list[Any], depth: int) -> None:
    """Look ahead, visiting each object once a level: a list that holds itself twice doubles."""
    while containers:
        depth += 1
        check_nesting(depth)
        parts = (
            part
            for one in containers
            for part in (one.values() if isinstance(one, Mapping) else one)
        )
        containers = list(
            {id(part): part for part in parts if isinstance(part, list | tuple | Mapping)}.values()
        )


def _check_same_keys(dicts: list[Mapping[object, object]]) -> None:
    expected = list(dicts[0])
    for item in dicts:
        if list(item) != expected:
            raise TypeError(
                "dicts stand for structs, so they need the same keys in the same order; "
                f"found {expected} and {list(item)}"
            )


def is_missing(value: object) -> bool:
    return _classify(value) is _NULL


def _classify(value: object) -> tuple[_Storage, object]:
    if value is None:
        return _NULL
    pandas = sys.modules.get("pandas")
    if pandas is not None:
        if value is pandas.NA or value is pandas.NaT:
            return _NULL
        if isinstance(value, pandas.Period):
            return Kind.PERIOD, (value.ordinal, value.freqstr)
        if isinstance(value, pandas.Interval):
            return Kind.INTERVAL, (value.left, value.right, value.closed)
    for classes, classify in _CLASSIFIERS:
        if isinstance(value, classes):
            return classify(value)
    if isinstance(value, StoredAsBytes):
        return "large_binary", value.to_bytes()
    raise TypeError(f"cannot hash a value of type {type(value).__name__} (dtype object)")


def _words(number: int) -> bytes:
    bits = (number if number >= 0 else ~number).bit_length()
    return number.to_bytes(8 * (bits // 64 + 1), "little", signed=True)


def _classify_text(text: str) -> tuple[_Storage, object]:
    try:
        return "large_string", str.encode(text)
    except UnicodeEncodeError:
        return Kind.TEXT, str.encode(text, errors="surrogatepass")


def _classify_integer(value: SupportsInt) -> tuple[_Storage, object]:
    number = int(value)
    return (
        ("int64", number) if ~INT64_MAX <= number <= INT64_MAX else (Kind.INTEGER, _words(number))
    )


def _classify_decimal(value: decimal.Decimal) -> tuple[_Storage, object]:
    sign, digits, exponent = value.as_tuple()
    if not isinstance(exponent, int):
        return _NULL if value.is_nan() else ("float64", float(value))
    if abs(exponent) > MAX_DECIMAL_EXPONENT:
        raise ValueError(f"a decimal exponent of {exponent} is beyond {MAX_DECIMAL_EXPONENT}")
    unscaled = int(decimal.Decimal((sign, digits, 0)))
    while exponent < 0 and unscaled % 10 == 0:
        unscaled, exponent = unscaled // 10, exponent + 1
    if exponent >= 0:
        return _classify_integer(unscaled * 10**exponent)
    return Kind.DECIMAL, _words((unscaled << 64) - exponent)


def _classify_time(value: object) -> tuple[_Storage, object]:
    if isinstance(value, np.generic) and np.isnat(value):
        return _NULL
    if type(value) is dt.date:
        return "date32", value
    kind, nanoseconds = nanoseconds_of(value)
    return kind, _words(nanoseconds)


def _classify_array(array: Array) -> tuple[_Storage, object]:
    if array is np.ma.masked:
        return _NULL
    return ("list", array) if array.ndim else _classify(array[()])


# Order matters: NumPy's timedelta is also an integer.
_CLASSIFIERS: list[tuple[type | tuple[type, ...], Callable[[Any], tuple[_Storage, object]]]] = [
    (str, _classify_text),
    ((dt.date, dt.time, dt.timedelta, np.datetime64, np.timedelta64), _classify_time),
    ((int, np.integer, np.bool_), _classify_integer),
    ((float, np.float16, np.float32), lambda x: _NULL if x != x else ("float64", float(x))),
    ((bytes, bytearray, memoryview), lambda data: ("large_binary", bytes(data))),
    (uuid.UUID, lambda identifier: ("large_binary", identifier.bytes)),
    (decimal.Decimal, _classify_decimal),
    (tuple, lambda items: ("tuple", items)),
    (list, lambda items: ("list", items)),
    (np.ndarray, _classify_array),
    (Mapping, lambda fields: ("dict", fields)),
]
