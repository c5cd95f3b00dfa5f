"""One pass over a source: what it has met so far, and its frames as morsels."""

import contextlib
import datetime as dt
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import pyarrow as pa

from dfsketch._base.arrow import Column, value_type, zone_of
from dfsketch._base.errors import naming, warn
from dfsketch._base.missing import is_all_missing
from dfsketch._engine.morsels import Batch, Morsel, morsels_of
from dfsketch._inputs.columns import to_column
from dfsketch._inputs.field_order import in_field_order
from dfsketch._inputs.key_columns import holds_objects, to_key
from dfsketch._inputs.measured_columns import to_filtered, to_measured, to_presence
from dfsketch._inputs.object_samples import sampled_classes
from dfsketch._sources.files.hive import Partitioning
from dfsketch._sources.frames import Frame
from dfsketch._sources.needs import Needs, Use

_CONVERTERS = {
    Use.KEY: to_key,
    Use.SUM: to_measured,
    Use.COMPARE: to_measured,
    Use.COUNT: to_presence,
    Use.FILTER: to_filtered,
}


class Scan:
    """Only the thread that lists the morsels changes it, so it sees the source in order."""

    def __init__(
        self,
        needs: Needs,
        partitioning: Partitioning | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(storage_options, Mapping | None):
            raise TypeError(
                f"storage_options must be a dict, not a {type(storage_options).__name__}"
            )
        self.storage_options = storage_options or {}
        self.needs, self.partitioning = needs, partitioning or Partitioning(None)
        self.rows = 0
        self.has_skipped = False  # Whether the filter has spared it some rows.
        self.library: str | None = None  # Of the first frame.
        self.zones = dict(needs.zones)  # An unknown one becomes that of the first time.
        self.classes: dict[Hashable, set[type]] = {name: set() for name in needs.sampled}
        self._dtypes: dict[Hashable, list[object]] = {name: [] for name in needs.used_for(Use.KEY)}
        self._first_types: dict[Hashable, pa.DataType] = {}
        self._verdicts: dict[Hashable, bool] = {}  # Whether a column starts with a sketch.
        self._binary: dict[Hashable, None] = {}

    def morsels_of(self, frame: Frame, nbytes: int = 0, is_borrowed: bool = False) -> list[Morsel]:
        """`nbytes` were read for it. The source may overwrite a borrowed frame afterwards."""
        needs, columns = self.needs, dict[Hashable, Column]()
        natives = {name: frame.column(name) for name in needs.names}
        for form in needs.forms:
            with naming(f"column {form.name!r}"):
                columns[form] = _CONVERTERS[form.use](natives[form.name])
            if form.use is Use.KEY and form.name in self.zones:
                self.note_zone(form.name, columns[form].type, columns[form].chunks)
                if needs.zones[form.name] is None:
                    _warn_of_mixed_zones(form.name, natives[form.name], columns[form].type)
        for name in needs.optional_among(frame.names + frame.levels):
            with contextlib.suppress(TypeError, ValueError):
                columns[name] = to_column(frame.column(name))
        for name, classes in self.classes.items():
            classes |= sampled_classes(natives[name])
        for name in [*needs.values, *self.find_sketches(frame.names, [frame])]:
            with naming(f"column {name!r}"):
                column = to_column(natives[name] if name in natives else frame.column(name))
            if (model := self.first_type(name, column.type)) is not None:
                column = in_field_order(column, model)
            columns[name] = _copied(column) if is_borrowed and needs.keeps_values else column
        dtypes = {name: getattr(natives[name], "dtype", None) for name in self._dtypes}
        morsels = morsels_of(columns, len(frame), self.advance(len(frame), frame.library, dtypes))
        for morsel in morsels if nbytes else ():
            morsel.nbytes = nbytes * morsel.rows // (len(frame) or 1)
        return morsels

    def advance(self, rows: int, library: str | None, dtypes: dict[Hashable, object]) -> int:
        """Note the next rows, with their dtypes in their own library. Return the first's number."""
        for name, known in self._dtypes.items():
            if self.rows == 0 and (rows or not known):  # An empty frame counts only if all are.
                known[:] = [dtypes.get(name)]
            elif rows and known[-1] is not dtypes.get(name):
                known.append(dtypes.get(name))
        self.library, self.rows = self.library or library, self.rows + rows
        return self.rows - rows

    def note_zone(self, name: Hashable, kind: pa.DataType, times: Iterable[pa.Array]) -> None:
        """`times` are the key's next rows, and are read only as far as needed."""
        if self.zones[name] is None and zone_of(kind) and not all(map(is_all_missing, times)):
            self.zones[name] = zone_of(kind)

    def dtypes_of(self, name: Hashable) -> list[object]:
        """Those that a key has had, with None for Arrow."""
        return self._dtypes[name] or [None]

    def first_type(self, name: Hashable, kind: pa.DataType) -> pa.DataType | None:
        """For a nested column, the type whose order of fields all later batches take."""
        return self._first_types.setdefault(name, kind) if value_type(kind).num_fields else None

    def find_sketches(self, names: Iterable[Hashable], frames: Iterable[Frame]) -> list[Hashable]:
        """Those of these columns that are wanted because they start with a sketch.

        `frames` hold their next rows, and are read only as far as needed.
        """
        if not self.needs.finds_sketches:
            return []
        keys = self.needs.used_for(Use.KEY)
        names, frames = [name for name in names if name not in keys], iter(frames)
        while (unknown := [name for name in names if name not in self._verdicts]) and (
            frame := next(frames, None)
        ) is not None:
            for name in unknown:
                if (verdict := frame.holds_sketches(name)) is not None:
                    self._verdicts[name] = verdict
                elif frame.is_binary(name):
                    self._binary[name] = None
        return [name for name in names if self._verdicts.get(name)]

    def sketches_in(self, batch: Batch) -> list[Hashable]:
        """The columns of a listed batch that `find_sketches` has chosen. Any thread may ask."""
        return [name for name in batch.columns if self._verdicts.get(name)]

    def found_sketches(self) -> list[Hashable]:
        """Where no cell at all was present, the binary columns are the best guess."""
        found = [name for name, verdict in self._verdicts.items() if verdict]
        return found or [name for name in self._binary if name not in self._verdicts]


def _warn_of_mixed_zones(name: Hashable, times: Any, kind: pa.DataType) -> None:
    """Objects of several zones become one column in UTC."""
    if zone_of(kind) == "UTC" and holds_objects(times):
        present = (time for time in times if isinstance(time, dt.datetime) and time == time)
        if any(time.utcoffset() for time in present):
            warn(
                f"key {name!r} has times of several time zones, which were cut in UTC; "
                "name the zone that is meant in time_zone="
            )


def _copied(column: Column) -> Column:
    """Only fixed-width values and codes can be views of a user's NumPy array."""
    if not (pa.types.is_primitive(column.type) or pa.types.is_dictionary(column.type)):
        return column
    return pa.chunked_array([pa.concat_arrays([chunk]) for chunk in column.chunks], column.type)
