"""The `dfsketch` dtype: Arrow binary whose cells come out as sketch objects."""

from __future__ import annotations

import builtins
from collections.abc import Callable, Iterator, Sequence
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.extensions import ExtensionArray, no_default

from dfsketch._base.arrays import Array
from dfsketch._base.arrow import BINARY_TYPES, TEXT_TYPES, Column
from dfsketch._engine import rowwise
from dfsketch._engine.merge import merge_groups
from dfsketch._engine.morsels import Groups
from dfsketch._format import cells
from dfsketch._frames.pandas.internals import ObjectLikeDtype, needs_estimates
from dfsketch._frames.pickling import _restore_column, _restore_dtype
from dfsketch._inputs.columns import is_scalar, to_column
from dfsketch._inputs.sketch_columns import read_sketches
from dfsketch._objects.sketch import Sketch, as_key, from_bytes, sketch_at, warn_in_pandas_window
from dfsketch._operations import conversions
from dfsketch._operations.window_columns import Window, window_column


def _is_arrow_binary(dtype: object) -> bool:
    return isinstance(dtype, pd.ArrowDtype) and dtype.pyarrow_dtype.id in BINARY_TYPES


class SketchDtype(ObjectLikeDtype):
    # pandas refuses a file with a dtype it does not know, so this name is the hint to import.
    name = "dfsketch"
    type = Sketch
    na_value = pd.NA

    @classmethod
    def construct_array_type(cls) -> builtins.type[SketchArray]:
        return SketchArray

    def __repr__(self) -> str:
        return self.name

    def __reduce__(self) -> tuple[object, ...]:
        return _restore_dtype, ()

    def __from_arrow__(self, array: pa.Array) -> SketchArray:
        return SketchArray(array)

    def _get_common_dtype(self, dtypes: Sequence[object]) -> SketchDtype | None:
        return self if all(dtype == self or _is_arrow_binary(dtype) for dtype in dtypes) else None


class SketchArray(ExtensionArray):
    """Delegates storage to pandas' Arrow array. Cells are validated when they are read."""

    dtype = SketchDtype()
    _readonly = False

    def __init__(self, cells: Any) -> None:
        if not isinstance(cells, pd.arrays.ArrowExtensionArray):
            cells = pd.arrays.ArrowExtensionArray(cells.cast(pa.large_binary()))
        self._cells: Any = cells

    @classmethod
    def _from_sequence(
        cls, scalars: object, *, dtype: object = None, copy: bool = False
    ) -> SketchArray:
        if isinstance(scalars, SketchArray):
            return scalars.copy() if copy else scalars
        values = np.asarray(scalars) if isinstance(scalars, pd.Categorical) else scalars
        if isinstance(values, list | np.ndarray) and pd.api.types.infer_dtype(values) == "string":
            values = pd.Series(values, dtype=object)
        column = to_column(values)
        return cls(
            conversions.from_text(column)
            if column.type.id in TEXT_TYPES
            else conversions.to_bytes(None, column)
        )

    @classmethod
    def _from_sequence_of_strings(cls, strings: object, **options: object) -> SketchArray:
        return cls(conversions.from_text(to_column(pd.Series(strings))))

    @classmethod
    def _from_scalars(cls, scalars: Any, *, dtype: object) -> SketchArray:
        """pandas tries this on what a user's function returns; only sketches may pass."""
        present = [scalar for scalar in scalars if not pd.isna(scalar)]
        if not all(isinstance(scalar, Sketch) for scalar in present):
            raise TypeError("expected sketches")
        return cls._from_sequence(scalars)

    @classmethod
    def _from_factorized(cls, values: object, original: object) -> SketchArray:
        return cls._from_sequence(values)

    @classmethod
    def _concat_same_type(cls, to_concat: Sequence[SketchArray]) -> SketchArray:
        chunks = [chunk for array in to_concat for chunk in array.__arrow_array__().chunks]
        return cls(pa.chunked_array(chunks, pa.large_binary()))

    def __arrow_array__(self, type: pa.DataType = None) -> Column:
        column = self._cells.__arrow_array__()
        return column if type is None else column.cast(type)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("sketches cannot become a NumPy array without a copy")
        objects = np.empty(len(self), object)
        objects[:] = list(self)
        return objects if dtype is None else objects.astype(dtype)

    def __reduce__(self) -> tuple[object, ...]:
        return _restore_column, (self.__arrow_array__().to_pylist(),)

    def __len__(self) -> int:
        return len(self._cells)

    def __iter__(self) -> Iterator[Any]:
        sketches = read_sketches(self.__arrow_array__())
        for row, is_missing in enumerate(sketches.missing):
            yield pd.NA if is_missing else sketch_at(sketches, row)

    def __getitem__(self, key: Any) -> Any:
        found = self._cells[key]
        if not isinstance(found, ExtensionArray):
            return pd.NA if found is pd.NA else from_bytes(found)
        array = SketchArray(found)
        if isinstance(key, slice):
            array._readonly = self._readonly
        return array

    def __setitem__(self, key: Any, value: object) -> None:
        if self._readonly:
            raise ValueError("Cannot modify read-only array")
        self._cells[key] = self._stored(value)

    def __eq__(self, other: Any) -> Any:
        if isinstance(other, pd.Series | pd.Index | pd.DataFrame):
            return NotImplemented
        if not is_scalar(other) and len(other) != len(self):
            raise ValueError("Lengths must match to compare")
        try:
            return (self._cells == self._stored(other)).to_numpy(bool, na_value=False)
        except (TypeError, ValueError):  # Not sketches, so not equal.
            return np.zeros(len(self), np.bool_)

    def _stored(self, value: object) -> Any:
        """A sketch as bytes, or several as the storage array."""
        if isinstance(value, Real) and value == value:
            raise TypeError(
                f"cannot put {value!r} among sketches; call .sketch.estimate() first, "
                "or use an empty sketch such as dfsketch.DistinctSketch()"
            )
        column = to_column([value] if is_scalar(value) else value)
        cells = SketchArray(conversions.to_bytes(None, column))._cells
        return cells[0] if is_scalar(value) else cells

    def __lt__(self, other: object) -> NoReturn:
        raise needs_estimates("compare")

    __le__ = __gt__ = __ge__ = __lt__

    def _reduce(self, name: str, *, keepdims: bool = False, **options: Any) -> Any:
        if name != "sum":
            _refuse_arithmetic(name)
            return super()._reduce(name, keepdims=keepdims, **options)
        total = self._sums(Groups.single(len(self)), **options)
        return total if keepdims else total[0]

    def _accumulate(self, name: str, *, skipna: bool = True, **options: object) -> SketchArray:
        if name != "cumsum":
            raise needs_estimates(f"take the {name} of")
        return self._running_sums(Groups.single(len(self)), skipna)

    def _groupby_op(self, *, how: str, ngroups: int, ids: Array, **options: Any) -> Any:
        if how == "sum":
            return self._sums(Groups(ids, ngroups), **options)
        if how == "cumsum":
            return self._running_sums(Groups(ids, ngroups), options.get("skipna", True))
        _refuse_arithmetic(how)
        return super()._groupby_op(how=how, ngroups=ngroups, ids=ids, **options)  # type: ignore[misc]

    def _sums(
        self, groups: Groups, skipna: bool = True, min_count: int = 0, **_: object
    ) -> SketchArray:
        sketches = read_sketches(self.__arrow_array__())
        merged = merge_groups(sketches, groups)
        present, absent = (
            np.bincount(groups.codes[rows & (groups.codes >= 0)], minlength=groups.size)
            for rows in (~sketches.missing, sketches.missing)
        )
        is_known = (present >= min_count) & (skipna | (absent == 0))
        return SketchArray(cells.encode(merged.keep(is_known)))

    def _running_sums(self, groups: Groups, skipna: bool) -> SketchArray:
        """As for numbers, a missing row stays missing."""
        merged = SketchArray(window_column(Window(), self.__arrow_array__(), None, groups))
        gaps = self.isna() if skipna else pd.Series(self.isna()).groupby(groups.codes).cummax()
        return merged.take(np.where(gaps, -1, np.arange(len(self))), allow_fill=True)

    @property
    def nbytes(self) -> int:
        return int(self._cells.nbytes)

    def isna(self) -> Array:
        return np.array(self._cells.isna())

    def copy(self) -> SketchArray:
        return SketchArray(self._cells.copy())

    def view(self, dtype: object = None) -> SketchArray:
        if dtype is not None:
            raise NotImplementedError(dtype)
        view = SketchArray(self._cells)
        view._readonly = self._readonly
        return view

    def transpose(self, *axes: int) -> SketchArray:
        return self.view()

    def to_numpy(self, dtype: Any = None, copy: bool = False, na_value: Any = no_default) -> Array:
        warn_in_pandas_window()
        return ExtensionArray.to_numpy(self.copy(), dtype, na_value=na_value)

    def take(
        self, indices: Any, *, allow_fill: bool = False, fill_value: object = None
    ) -> SketchArray:
        filler = self._stored(fill_value) if allow_fill and fill_value is not None else None
        return SketchArray(self._cells.take(indices, allow_fill=allow_fill, fill_value=filler))

    def astype(self, dtype: object, copy: bool = True) -> Any:
        dtype = pd.api.types.pandas_dtype(dtype)
        if _is_arrow_binary(dtype):
            return self._cells.astype(dtype)
        if dtype == pd.ArrowDtype(pa.null()) and self.isna().all():  # From `convert_dtypes`.
            return self.copy()
        if dtype == np.dtype(object):  # pandas hashes these to sort by several columns.
            return np.fromiter(map(as_key, self), object, len(self))
        if dtype.kind == "f" or (dtype.kind in "iu" and not isinstance(dtype, np.dtype)):
            estimates = self._values_for_argsort()
            numbers = pd.Series(estimates if dtype.kind == "f" else estimates.round()).astype(dtype)
            return numbers.to_numpy(copy=True) if isinstance(dtype, np.dtype) else numbers.array
        if dtype.kind == "S":  # NumPy's bytes would drop a cell's trailing zeros.
            return self._values_for_factorize()[0]
        return super().astype(dtype, copy=copy)

    def unique(self) -> SketchArray:
        return SketchArray(self._cells.unique())

    def duplicated(self, keep: object = "first") -> Any:
        return self._cells.duplicated(keep)

    def isin(self, values: Any) -> Any:
        sketches = [value for value in values if isinstance(value, Sketch) or pd.isna(value)]
        return self._cells.isin(self._stored(sketches))

    def value_counts(self, dropna: bool = True) -> Any:
        counts = self._cells.value_counts(dropna)
        return counts.astype("Int64").set_axis(pd.Index(SketchArray(counts.index.array)))

    def _values_for_factorize(self) -> tuple[Array, None]:
        return self.__arrow_array__().to_numpy(zero_copy_only=False), None

    def _values_for_json(self) -> Array:
        texts: Array = conversions.to_text(self.__arrow_array__()).to_numpy(zero_copy_only=False)
        return texts

    def _values_for_argsort(self) -> Array:
        return rowwise.estimates(read_sketches(self.__arrow_array__()))

    def _formatter(self, boxed: bool = False) -> Callable[[object], str]:
        return lambda cell: cell._in_a_table() if isinstance(cell, Sketch) else str(cell)


def _refuse_arithmetic(name: str) -> None:
    if name.removeprefix("cum") in ("min", "max", "mean", "median", "prod", "std", "var", "sem"):
        raise needs_estimates(f"take the {name} of")


def with_sketch_dtype(result: Any) -> Any:
    """A Series or a frame, whose columns of sketch objects get their dtype."""
    if isinstance(result, pd.Series) and _holds_sketch_objects(result):
        return result.astype(SketchDtype())
    if isinstance(result, pd.DataFrame):
        for position, dtype in enumerate(result.dtypes):
            if dtype == np.dtype(object) and _holds_sketch_objects(
                column := result.iloc[:, position]
            ):
                result.isetitem(position, column.astype(SketchDtype()).array)
    return result


def _holds_sketch_objects(column: pd.Series[Any]) -> bool:
    """Whether it has sketches, and nothing else but missing values."""
    objects = column.to_numpy() if column.dtype == np.dtype(object) else ()
    present = (one for one in objects if not (pd.api.types.is_scalar(one) and pd.isna(one)))
    return isinstance(next(present, None), Sketch) and all(isinstance(x, Sketch) for x in present)
