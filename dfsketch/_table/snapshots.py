"""One version of a table, and the commit of the next. deltalake does all that touches the log."""

from __future__ import annotations

import datetime as dt
import functools
import json
import time
import uuid
from collections.abc import Collection, Iterator, Mapping
from typing import Any
from urllib.parse import quote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from dfsketch._base.arrow import empty_batch
from dfsketch._filters.filter_tree import Bounds, Filter, Parts, Statistics
from dfsketch._sources.files.delta import DeltaLog, DeltaRows
from dfsketch._table.column_types import delta_type, readable_type
from dfsketch._table.definitions import Definition
from dfsketch._table.memories import Memory
from dfsketch._table.places import Place

_DEFINITION, _MEMORY = "dfsketch.definition", "dfsketch.memory"
_CHECKPOINT_INTERVAL = 10  # Loading a year's table then takes 8 ms, and a checkpoint 20.
# Until a batch tells a column's type. It makes Delta allow naive times from the start, which no
# later commit of data could do.
_PLACEHOLDER = pa.timestamp("us")
_LONGEST_FOLDER = 255
_MILLISECOND = 1000  # In microseconds. Delta's statistics may cut times down to that.


def batch_folder(definition: Definition, batch: object) -> str:
    if not isinstance(batch, str):
        raise TypeError(f"a batch's name must be a string, not {batch!r}")
    folder = f"{_batch_column(definition)}={quote(batch, safe='')}"
    if not batch or len(folder) > _LONGEST_FOLDER:
        raise ValueError(
            f"a batch's name cannot be empty, or longer than a folder's once escaped: {batch!r}"
        )
    return folder


def _batch_column(definition: Definition) -> str:
    name = "batch"
    while name in map(str.lower, definition.columns):
        name += "_"
    return name


def _schema(definition: Definition, memory: Memory) -> pa.Schema:
    batch = pa.field(_batch_column(definition), pa.string(), metadata={_MEMORY: memory.to_json()})
    types = definition.fixed_types | dict(memory.types)
    stored = (delta_type(types.get(name, _PLACEHOLDER)) for name in definition.columns)
    return pa.schema([batch, *zip(definition.columns, stored, strict=True)])


def _only_on_this_version() -> Any:
    from deltalake import CommitProperties

    return CommitProperties(max_commit_retries=0)


def create_table(place: Place, definition: Definition) -> None:
    from deltalake import DeltaTable

    DeltaTable.create(
        place.uri,
        _schema(definition, Memory()),
        partition_by=_batch_column(definition),
        configuration={
            _DEFINITION: definition.to_json(),
            "delta.checkpointInterval": str(_CHECKPOINT_INTERVAL),
        },
        storage_options=place.options,
        commit_properties=_only_on_this_version(),
        raise_if_key_not_exists=False,
    )


class Snapshot:
    def __init__(self, place: Place, table: Any) -> None:
        self._place, self._table, self._log = place, table, DeltaLog(table, place.shown)
        properties = table.metadata().configuration
        if _DEFINITION not in properties:
            raise ValueError(f"{place.shown} holds a Delta table that is no SketchTable")
        try:
            self.definition = Definition.from_json(properties[_DEFINITION])
            self._batch = _batch_column(self.definition)
            self.memory = Memory.from_json(
                self._log.schema.field(self._batch).metadata[_MEMORY.encode()]
            )
        except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
            raise ValueError(f"cannot read the definition of {place.shown}: {error}") from None

    @property
    def version(self) -> int:
        return int(self._table.version())

    @functools.cached_property
    def _files(self) -> pa.Table:
        """A row for each live file, with its statistics."""
        return pa.table(self._table.get_add_actions())

    @functools.cached_property
    def _batch_of_file(self) -> list[str]:
        return list(self._statistic("partition", self._batch).to_pylist())

    def _statistic(self, which: str, name: str) -> pa.ChunkedArray:
        files = self._files
        is_known = which in files.column_names and files[which].type.get_field_index(name) >= 0
        return pc.struct_field(files[which], [name]) if is_known else pa.nulls(len(files))

    def batches(self) -> list[str]:
        return sorted(set(self._batch_of_file))

    def filled_batches(self, where: Filter | None = None) -> set[str]:
        """Those with rows, of which the filter may pass some."""
        count = len(self._files)
        if not count:
            return set()
        flags = np.array([rows != 0 for rows in self._files["num_records"].to_pylist()])
        if where is not None:
            found = ((name, self._statistics(str(name))) for name in where.columns)
            flags &= where.may_pass(Parts(count, {}, {name: one for name, one in found if one}))
        return {self._batch_of_file[file] for file in np.flatnonzero(flags)}

    def _statistics(self, name: str) -> Statistics | None:
        if name not in self.memory.types or not _has_statistics(kind := self.memory.types[name]):
            return None
        wide: pa.DataType = readable_type(kind)
        lows, highs = (
            self._statistic(end, name).cast(f"int{wide.bit_width}").to_pylist()
            for end in ("min", "max")
        )
        slack = _MILLISECOND if pa.types.is_timestamp(kind) else 0
        nulls = self._statistic("null_count", name).to_pylist()
        bounds = [
            Bounds(None, None, True, True)
            if None in (low, high)
            else Bounds(low, high + slack, True, gaps != 0)
            for low, high, gaps in zip(lows, highs, nulls, strict=True)
        ]
        return Statistics(wide, bounds)

    def schema_of(self, names: list[str]) -> pa.Schema:
        """As `read` gives them: with their zones, but as wide as they are stored."""
        types = {self._batch: pa.large_string(), **self.definition.fixed_types, **self.memory.types}
        return pa.schema(
            (name, readable_type(types[name]) if name in types else pa.null()) for name in names
        )

    @property
    def all_columns(self) -> list[str]:
        return [self._batch, *self.definition.columns]

    def read(self, names: list[str], batches: Collection[str]) -> Iterator[pa.RecordBatch]:
        """The first is empty, and tells the types."""
        schema = self.schema_of(names)
        yield empty_batch(schema)
        rows = DeltaRows(self._log)
        if len(batches) < len(self.batches()):
            rows = rows.of_partitions([{self._batch: pa.scalar(batch)} for batch in batches])
        for part in rows.batches(names):
            columns = [
                pa.nulls(len(part))
                if field.type == pa.null()
                else part[field.name].cast(field.type)
                for field in schema
            ]
            yield pa.RecordBatch.from_arrays(columns, schema=schema)

    def replace(
        self, batch: str, columns: Mapping[str, pa.Array], rows: int, memory: Memory
    ) -> None:
        """A batch without rows gets a file too, so that the table lists it."""
        from deltalake.transaction import AddAction

        table = pa.table({self._batch: pa.repeat(batch, rows), **columns})
        path = f"{batch_folder(self.definition, batch)}/part-{uuid.uuid4()}.zstd.parquet"
        keys = [name for name in columns if name in self.definition.plan.keys]
        content = pa.BufferOutputStream()
        # Sketches rarely repeat, and their least and greatest bytes tell nothing.
        labels = [self._batch, *keys]
        pq.write_table(
            table,
            content,
            compression="zstd",
            use_dictionary=labels,
            write_statistics=labels,
            write_page_checksum=True,
            store_schema=False,
        )
        size = self._place.write(path, content.getvalue())
        ranged = [name for name in keys if _has_statistics(memory.types[name])]
        statistics = _statistics_json(rows, {name: columns[name] for name in ranged})
        now = time.time_ns() // 10**6
        added = AddAction(path, size, {self._batch: batch}, now, True, statistics)
        self._commit(batch, [added], memory)

    def remove(self, batch: str) -> None:
        self._commit(batch, [], self.memory)

    def _commit(self, batch: str, added: list[Any], memory: Memory) -> None:
        self._table.create_write_transaction(
            added,
            "overwrite",
            _schema(self.definition, memory),
            partition_by=[self._batch],
            partition_filters=[(self._batch, "=", batch)],
            commit_properties=_only_on_this_version(),
        )


def _has_statistics(kind: pa.DataType) -> bool:
    wide = readable_type(kind)
    return wide in (pa.int64(), pa.date32()) or pa.types.is_timestamp(wide)


def _statistics_json(rows: int, keys: Mapping[str, pa.Array]) -> str:
    """https://github.com/delta-io/delta/blob/master/PROTOCOL.md#per-file-statistics"""
    lows, highs = {}, {}
    for name, values in keys.items():
        try:
            lows[name], highs[name] = (end.as_py() for end in pc.min_max(values).values())
        except (OverflowError, ValueError):  # A year beyond 9999 has no such text.
            continue
    nulls = {name: values.null_count for name, values in keys.items()}
    stored = {"numRecords": rows, "minValues": lows, "maxValues": highs, "nullCount": nulls}
    return json.dumps(stored, default=_iso_text)


def _iso_text(time: dt.date) -> str:
    return time.isoformat().replace("+00:00", "Z")
