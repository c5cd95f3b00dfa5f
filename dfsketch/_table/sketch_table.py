"""The public class."""

from __future__ import annotations

import datetime as dt
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import pyarrow as pa

from dfsketch._aggregate.measures import (
    Names,
    Where,
    as_names,
    parse_keys,
    parse_measures,
    parse_period_window,
)
from dfsketch._aggregate.periods import parse_every, parse_time_zone, parse_week_start
from dfsketch._aggregate.plans import Plan
from dfsketch._aggregation import Library, Periods, Requests, compute_total, run_plan
from dfsketch._filters.filter_forms import parse_filter
from dfsketch._sources.files.hive import Partitioning
from dfsketch._sources.scan import Scan
from dfsketch._table.definitions import Definition
from dfsketch._table.new_batches import NewBatch
from dfsketch._table.places import Place
from dfsketch._table.questions import Question, outputs_over
from dfsketch._table.snapshots import Snapshot, batch_folder
from dfsketch._table.transactions import commit, open_table


class SketchTable:
    """A Delta table of sketches that remembers how they were made. It needs the `delta` extra.

    `rollup` gives what `aggregate` gives on the rows of all its batches. Every call sees the
    table's newest version, and any number of processes may use it at once.

    Args:
        path: A folder, or a URL that deltalake takes.
        measures: As in `aggregate`. With them, the table is created, or checked to be the same.
            Without them, it is opened.
        by: The keys. Later questions can group and filter by these alone.
        every: The period of each key of times. Later questions can be no finer.
        time_zone: As in `aggregate`.
        week_start: As in `aggregate`.
        storage_options: deltalake's, for a URL.

    Raises:
        ValueError: The place holds a table with another definition, or something else.

    Examples:
        >>> import tempfile
        >>> folder = tempfile.TemporaryDirectory()
        >>> table = dfsketch.SketchTable(folder.name, {"users": ("user", "sketch.distinct")})
        >>> table.add(pd.DataFrame({"user": ["ann", "bob"]}), batch="monday")
        >>> table.add(pd.DataFrame({"user": ["bob", "cy"]}), batch="tuesday")
        >>> table.rollup().to_pylist()
        [{'users': 3}]
        >>> folder.cleanup()
    """

    __module__ = "dfsketch"

    def __init__(
        self,
        path: str | os.PathLike[str],
        measures: Requests | None = None,
        *,
        by: Names | None = None,
        every: Periods | None = None,
        time_zone: str | dt.tzinfo | None = None,
        week_start: str = "monday",
        storage_options: Mapping[str, str] | None = None,
    ) -> None:
        zone, first_day = parse_time_zone(time_zone), parse_week_start(week_start)
        self._place, given = Place(path, storage_options), None
        if measures is not None:
            plan = Plan(
                parse_keys(by),
                parse_measures(measures, zone),
                every=parse_every(every),
                time_zone=zone,
                week_start=first_day,
            )
            given = Definition.of_plan(plan)
        elif by is not None or every is not None or zone or first_day:
            raise TypeError("by, every, time_zone and week_start define a table, so pass measures")
        self._definition = open_table(self._place, given).definition
        if given is not None:
            self._require(given, self._definition)

    def add(
        self,
        source: object,
        *,
        batch: str,
        where: Where | None = None,
        partition_types: Mapping[str, pa.DataType] | None = None,
        progress: bool | None = None,
    ) -> None:
        """Aggregate a source, and replace the batch of this name with it, in one commit.

        Args:
            source: As in `aggregate`. It may hold any keys, so late rows are simply a later batch.
            batch: A name for these rows, such as their day or their file.
            where: The rows to keep, as in `aggregate`.
            partition_types: As in `aggregate`.
            progress: As in `aggregate`.

        Raises:
            TypeError: A column is of another kind than in the other batches, or of a type that
                Delta cannot keep. Nothing is written then.
        """
        batch_folder(self._definition, batch)  # It refuses a bad name before any work.
        plan = self._definition.batch_plan
        plan = replace(plan, where=parse_filter(where, plan.time_zone))
        total = compute_total(
            plan, source, Scan(plan.needs, Partitioning(partition_types)), progress
        )
        new = NewBatch(batch, plan, total)
        commit(self._place, lambda snapshot: new.write(self._checked(snapshot)))

    def remove(self, batch: str) -> None:
        """Take a batch out, in one commit.

        Raises:
            KeyError: There is no batch of this name.
        """
        batch_folder(self._definition, batch)  # It refuses a bad name before any work.

        def remove(snapshot: Snapshot) -> None:
            if batch not in self._checked(snapshot).batches():
                raise KeyError(f"the table has no batch {batch!r}")
            snapshot.remove(batch)

        commit(self._place, remove)

    def batches(self) -> list[str]:
        """The names of the batches, sorted. Those without rows are among them."""
        return self._load().batches()

    def rollup(
        self,
        *,
        by: Names | None = None,
        columns: Names | None = None,
        where: Where | None = None,
        every: Periods | None = None,
        subtotals: Literal["rollup", "cube"] | None = None,
        estimate: bool = False,
        output: Library | None = None,
        time_zone: str | dt.tzinfo | None = None,
        window: Periods | None = None,
    ) -> Any:
        """The measures for each group of all batches, each combined in its own way.

        Args:
            by: Some of the table's keys.
            columns: The names of the measures to give; by default, all.
            where: A filter on the keys, as in `aggregate`. It must keep or drop whole periods.
            every: Longer periods for some keys, each made of whole stored ones.
            subtotals: As in `dfsketch.rollup`.
            estimate: Give floats in place of sketches.
            output: `"pandas"` or `"polars"`, in place of a pyarrow Table.
            time_zone: Another zone than the table's, which needs stored hours or less.
            window: As in `aggregate`.

        Raises:
            ValueError: The question is finer than the table.
        """
        snapshot, table, keys = self._load(), self._definition.plan, parse_keys(by)
        zone = parse_time_zone(time_zone) or table.time_zone
        periods = {name: table.every[name] for name in keys if name in table.every}
        periods |= parse_every(every)
        asked = Plan(
            keys,
            outputs_over(table, as_names(columns)),
            where=(kept := parse_filter(where, zone)),
            every=periods,
            time_zone=zone if periods or kept else None,
            week_start=table.week_start,
            window=parse_period_window(window),
            subtotals=subtotals,
        )
        rows = Question(snapshot, asked).rows()
        return run_plan(asked, rows, Scan(asked.needs), estimate, False, output, None)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        """The stored rows, with their zones. So DuckDB and Polars take the table as it is."""
        snapshot = self._load()
        names = snapshot.all_columns
        rows = snapshot.read(names, snapshot.batches())
        reader = pa.RecordBatchReader.from_batches(snapshot.schema_of(names), rows)
        return reader.__arrow_c_stream__(requested_schema)

    def __repr__(self) -> str:
        plan = self._definition.plan
        keys = [
            f"{name} ({plan.every[name]})" if name in plan.every else name for name in plan.keys
        ]
        lines = [
            f"SketchTable({self._place.shown!r})",
            f"keys: {', '.join(map(str, keys)) or 'none'}",
        ]
        lines += [f"time zone: {plan.time_zone}"] * bool(plan.time_zone)
        lines += ["measures:"]
        lines += [f"  {name}: {text}" for name, text in self._definition.described().items()]
        return "\n  ".join([*lines, f"batches: {len(self.batches()):,}"])

    def _load(self) -> Snapshot:
        return self._checked(open_table(self._place))

    def _checked(self, snapshot: Snapshot) -> Snapshot:
        """Another table may have taken this one's place."""
        self._require(self._definition, snapshot.definition)
        return snapshot

    def _require(self, given: Definition, stored: Definition) -> None:
        if differences := list(stored.differences(given)):
            heading = f"the table at {self._place.shown} has another definition:"
            raise ValueError("\n  ".join([heading, *differences]))
