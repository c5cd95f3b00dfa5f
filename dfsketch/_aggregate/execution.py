"""Carry out a plan: from a source, through the pipeline, to its groups and their states."""

from collections.abc import Callable, Hashable, Iterator

import pyarrow as pa

from dfsketch._aggregate import partials
from dfsketch._aggregate.collectors import Collector
from dfsketch._aggregate.observations import Observer, zones_differ
from dfsketch._aggregate.partials import Partial
from dfsketch._aggregate.periods import are_same_starts, period_starts
from dfsketch._aggregate.plans import Plan
from dfsketch._base.arrow import zone_of
from dfsketch._base.errors import naming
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
    pipeline.run(list_morsels(source, scan), consumer)
    found = scan.found_sketches()
    total = partials.combine(plan, [part.result(found) for part in consumer.groupings.in_order()])
    dtypes = [common_dtype(scan.dtypes_of(name)) for name in plan.keys]
    for position, name in enumerate(plan.keys):
        # The start of a period need not be among a dtype's categories, or in its range.
        if name in consumer.widened or (name in plan.every and is_categorical(dtypes[position])):
            dtypes[position] = None
    total = total._replace(dtypes=dtypes, seen=consumer.observer.result(scan.classes))
    return partials.with_subtotals(plan, total)


class _TableConsumer:
    def __init__(self, plan: Plan, scan: Scan, advance: Callable[[int], object]) -> None:
        self._plan, self._zones, self._advance = plan, scan.zones, advance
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
        # A row filter belongs here, before the keys are numbered.
        plan = self._plan
        with naming(self._subject):
            keys = [self._key(form.name, form.of(batch)) for form in self._keys]
            kinds = [key_type(key.type) for key in keys]
            grouping = self.groupings.get(kinds, batch.first_row, lambda: _Grouping(plan, kinds))
            groups = None if grouping.numbers is None else grouping.numbers.number(keys)
        for collector in grouping.collectors_of(batch):
            with naming(collector.subject):
                collector.add(batch, groups)
        self.observer.add(batch)
        self._advance(batch.rows)

    def _key(self, name: Hashable, values: pa.Array) -> pa.Array:
        if (period := self._plan.every.get(name)) is None:
            return values
        zone, own_zone = self._zones[name], zone_of(values.type)
        starts = period_starts(values, period, zone)
        is_foreign = zone and own_zone and zone != own_zone
        if is_foreign and not are_same_starts(starts, period_starts(values, period, None)):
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

    def __init__(self, plan: Plan, kinds: list[pa.DataType]) -> None:
        self._plan, self.numbers = plan, KeyNumbers(kinds) if kinds else None
        self._collectors = {name: plan.collector(name) for name in plan.outputs}

    @property
    def needs_rounds(self) -> bool:
        collectors = list(self._collectors.values())
        return not collectors or any(collector.needs_rounds for collector in collectors)

    @property
    def _groups(self) -> int:
        return 1 if self.numbers is None else len(self.numbers)

    def collectors_of(self, batch: Batch) -> Iterator[Collector]:
        for name in self._plan.outputs_of(batch):
            if name not in self._collectors:
                self._collectors.setdefault(name, self._plan.collector(name))
            yield self._collectors[name]

    def end_round(self) -> None:
        for collector in self._collectors.values():
            with naming(collector.subject):
                collector.end_round(self._groups)

    def result(self, found_sketches: list[Hashable]) -> Partial:
        keys = [] if self.numbers is None else self.numbers.keys()
        part = Partial(keys, {}, {}, [None] * len(keys))
        for name in self._plan.outputs or found_sketches:
            collector = self._collectors.get(name) or self._plan.collector(name)
            with naming(collector.subject):
                result = collector.result(self._groups)
            if isinstance(result, Sketches):
                part.states[name] = result
            else:
                part.totals[name] = result
        return part if self.numbers is None else part.take(self.numbers.order())
