"""Carry out a plan: from a source, through the pipeline, to its groups and their states."""

from collections.abc import Callable, Hashable
from functools import partial

import pyarrow as pa

from dfsketch._aggregate import partials
from dfsketch._aggregate.collectors import (
    Collector,
    MeanOfSumsCollector,
    MergeCollector,
    SketchCollector,
    TotalCollector,
)
from dfsketch._aggregate.observations import Observer, zones_differ
from dfsketch._aggregate.outputs import Exact, Merged, Sketched
from dfsketch._aggregate.partials import Partial
from dfsketch._aggregate.periods import are_same_starts, period_starts, require_dates, require_zone
from dfsketch._aggregate.plans import Plan
from dfsketch._aggregate.selections import Selection, select
from dfsketch._aggregate.shared_hashes import BatchHashes, SharedHashes
from dfsketch._base.arrow import zone_of
from dfsketch._base.errors import counting_rows_in, naming
from dfsketch._engine import pipeline
from dfsketch._engine.keys.key_numbers import KeyNumbers, key_type
from dfsketch._engine.morsels import BATCH_ROWS, KEYLESS_BATCH_ROWS, Batch
from dfsketch._frames.key_dtypes import common_dtype, is_categorical
from dfsketch._sources.any_source import list_morsels
from dfsketch._sources.needs import Form, Use
from dfsketch._sources.scan import Scan
from dfsketch._states.decoded_column import Sketches
from dfsketch._values.common_types import ByType


def collect(
    plan: Plan, source: object, scan: Scan, advance: Callable[[int], object] = int
) -> Partial:
    """`advance` is told the rows of each batch that is done."""
    consumer = _TableConsumer(plan, scan, advance)
    try:
        pipeline.run(list_morsels(source, scan), consumer)
    except ValueError:
        if not scan.has_skipped:
            raise
        with counting_rows_in("the files and row groups that the filter did not skip"):
            raise
    found = scan.found_sketches()
    total = partials.combine(plan, [part.result(found) for part in consumer.groupings.in_order()])
    dtypes = [common_dtype(scan.dtypes_of(name)) for name in plan.keys]
    for position, name in enumerate(plan.keys):
        # The start of a period need not be among a dtype's categories, in its range or its zone.
        is_recast = plan.time_zone or is_categorical(dtypes[position])
        is_period = name in plan.every or plan.has_window_on(name)
        if name in consumer.widened or (is_period and is_recast):
            dtypes[position] = None
    total = total._replace(dtypes=dtypes, seen=consumer.observer.result(scan.classes))
    return partials.with_subtotals(plan, total)


class _TableConsumer:
    def __init__(self, plan: Plan, scan: Scan, advance: Callable[[int], object]) -> None:
        self._plan, self._scan, self._advance = plan, scan, advance
        self._shared = SharedHashes(plan.sketched.values())
        self._keys, self._subject = [Form(name, Use.KEY) for name in plan.keys], f"by={plan.keys}"
        self.batch_rows = BATCH_ROWS if plan.keys or plan.exact else KEYLESS_BATCH_ROWS
        # Keys whose dtype drifts are numbered apart, and meet by value in the end.
        self.groupings: ByType[_Grouping] = ByType()
        self.observer = Observer(plan)
        self.widened: set[Hashable] = set()  # The keys whose periods needed a coarser unit.

    @property
    def needs_rounds(self) -> bool:
        groupings = self.groupings.in_order()
        return not groupings or any(grouping.needs_rounds for grouping in groupings)

    def add(self, batch: Batch) -> None:
        selection = select(self._plan.where, batch)
        with selection.naming_rows():
            self._add(selection.batch)
        self._advance(batch.rows)

    def _add(self, batch: Batch) -> None:
        plan = self._plan
        with naming(self._subject):
            keys = [self._key(form.name, form.of(batch)) for form in self._keys]
            kinds = [key_type(key.type) for key in keys]
            new_grouping = partial(_Grouping, plan, kinds, self._shared)
            grouping = self.groupings.get(kinds, batch.first_row, new_grouping)
            groups = None if grouping.numbers is None else grouping.numbers.number(keys)
        hashes, selections = BatchHashes(self._shared, batch), dict[int, Selection]()
        for collector in map(grouping.collector, plan.outputs or self._scan.sketches_in(batch)):
            with naming(collector.subject):
                if (key := id(collector.where)) not in selections:
                    selections[key] = select(collector.where, batch, groups)
                with selections[key].naming_rows():
                    collector.add(selections[key], hashes)
        self.observer.add(batch)

    def _key(self, name: Hashable, values: pa.Array) -> pa.Array:
        plan = self._plan
        if plan.has_window_on(name) and name not in plan.every:
            require_dates(name, values)
        if (period := plan.every.get(name)) is None:
            return values
        zone, own_zone = self._scan.zones[name], zone_of(values.type)
        if plan.time_zone:
            values = require_zone(name, values, plan.time_zone)
        starts = period_starts(values, period, zone, plan.week_start)
        is_foreign = zone and own_zone and zone != own_zone and not plan.time_zone
        if is_foreign and not are_same_starts(
            starts, period_starts(values, period, None, plan.week_start)
        ):
            doubt = zones_differ(name, str(zone), str(own_zone))
            self.observer.doubts.add(f"{doubt}. They were cut in {zone}")
        if len({getattr(key_type(times.type), "unit", None) for times in (starts, values)}) > 1:
            self.widened.add(name)
        return starts

    def end_round(self) -> None:
        for grouping in self.groupings.in_order():
            grouping.end_round()


class _Grouping:
    """The groups and states of all batches whose keys have the same types."""

    def __init__(self, plan: Plan, kinds: list[pa.DataType], shared: SharedHashes) -> None:
        self._plan, self._shared = plan, shared
        self.numbers = KeyNumbers(kinds) if kinds else None
        self._collectors: dict[Hashable, Collector] = {}
        for name in plan.outputs:
            self.collector(name)

    @property
    def needs_rounds(self) -> bool:
        collectors = list(self._collectors.values())
        return not collectors or any(collector.needs_rounds for collector in collectors)

    @property
    def _groups(self) -> int:
        return 1 if self.numbers is None else len(self.numbers)

    def collector(self, name: Hashable) -> Collector:
        """A rollup that names no columns finds them as it goes."""
        if name in self._collectors:
            return self._collectors[name]
        output = self._plan.outputs.get(name, Merged(name))
        if isinstance(output, Sketched):
            new: Collector = SketchCollector(name, output, self._shared.serves(output))
        elif isinstance(output, Exact):
            new = (TotalCollector if output.counts is None else MeanOfSumsCollector)(output)
        else:
            new = MergeCollector(output)
        return self._collectors.setdefault(name, new)

    def end_round(self) -> None:
        for collector in self._collectors.values():
            with naming(collector.subject):
                collector.end_round(self._groups)

    def result(self, found_sketches: list[Hashable]) -> Partial:
        keys = [] if self.numbers is None else self.numbers.keys()
        part = Partial(keys, {}, {}, [None] * len(keys))
        for name in self._plan.outputs or found_sketches:
            collector = self.collector(name)
            with naming(collector.subject):
                result = collector.result(self._groups)
            if isinstance(result, Sketches):
                part.states[name] = result
            else:
                part.totals[name] = result
        return part if self.numbers is None else part.take(self.numbers.order())
