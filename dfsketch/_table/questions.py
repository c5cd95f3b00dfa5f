"""A question to a table as a plan over its rows. One that they cannot answer is refused."""

from collections.abc import Hashable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dfsketch._aggregate.outputs import AnyOutput, Exact, Merged, Sketched
from dfsketch._aggregate.periods import are_same_starts, period_starts
from dfsketch._aggregate.plans import Plan
from dfsketch._base import arrow
from dfsketch._base.clocks import are_one_zone
from dfsketch._hashing.kinds import NANOSECONDS
from dfsketch._operations.durations import Duration
from dfsketch._table.column_types import narrowed
from dfsketch._table.definitions import mean_columns
from dfsketch._table.snapshots import Snapshot

_DAY = NANOSECONDS["D"]
_HOUR = _DAY // 24


def outputs_over(table: Plan, names: list[Hashable]) -> dict[Hashable, AnyOutput]:
    for name in names:
        if name not in table.outputs:
            raise ValueError(f"the table has no measure {name!r}; it holds {list(table.outputs)}")
    return {name: _combined(name, table.outputs[name]) for name in names or table.outputs}


def _combined(name: Hashable, output: AnyOutput) -> AnyOutput:
    if isinstance(output, Sketched):
        return Merged(name, reduction=output.reduction)
    if isinstance(output, Merged):
        return Merged(name, fold=output.fold)
    if output.operation == "mean":
        sums, counts = mean_columns(name)
        return Exact(sums, "mean", counts=counts)
    return Exact(name, output.operation if output.is_extreme else "sum")


class Question:
    def __init__(self, snapshot: Snapshot, asked: Plan) -> None:
        self._snapshot, self._types = snapshot, snapshot.memory.types
        self._table = table = snapshot.definition.plan
        for name in [*asked.keys, *(asked.where.columns if asked.where else ())]:
            if name not in table.keys:
                raise self._refusal(f"it has no key {name!r}")
        self.plan = asked
        self._recut = [name for name in asked.keys if self._is_recut(name)]
        for name in asked.keys:
            if name in table.every and not _is_made_of(asked.every[name], table.every[name]):
                raise self._refusal(f"periods of {asked.every[name]} would cut through those")
        for name in asked.where.ranked_columns if asked.where else ():
            if name in snapshot.memory.ordered:
                raise self._refusal(f"it has not kept the order of the categories of {name!r}")
        for name in () if asked.time_zone in (None, table.time_zone) else asked.outputs:
            if snapshot.definition.depends_on_zone(name):
                raise self._refusal(
                    f"the filter of {name!r} did not read its days in {asked.time_zone}"
                )
        for name in table.every.keys() & self._types.keys():
            self._check_filter(str(name))

    def rows(self) -> Iterator[pa.RecordBatch]:
        names, snapshot = list(map(str, self.plan.needs.names)), self._snapshot
        for part in snapshot.read(names, snapshot.filled_batches(self.plan.where)):
            columns = {
                name: narrowed(part[name], self._types[name]) if name in self._types else part[name]
                for name in names
            }
            for name in self._recut:
                self._check_zone(name, columns[str(name)])
            yield from self._without_nan_sums(columns)

    def _without_nan_sums(self, columns: dict[str, pa.Array]) -> Iterator[pa.RecordBatch]:
        """A sum of both infinities would pass for missing, so its row is split into those two."""
        sums = [str(one.column) for one in self.plan.exact.values() if not one.is_extreme]
        for name in sums:
            is_nan = pc.is_nan(columns[name]) if columns[name].type == pa.float64() else None
            if is_nan and is_nan.true_count:
                rest = pa.record_batch(columns).filter(is_nan)
                blanks = {one: pa.nulls(len(rest), rest[one].type) for one in columns}
                keys = {one: rest[one] for one in columns if one in self._table.keys}
                yield pa.record_batch(blanks | keys | {name: pa.repeat(-np.inf, len(rest))})
                columns[name] = pc.if_else(is_nan, np.inf, columns[name])
        yield pa.record_batch(columns)

    def _is_recut(self, name: Hashable) -> bool:
        """Whether the key's periods are asked for in another zone, which only short ones bear."""
        period, zone = self._table.every.get(name), self._zone_of(name)
        if not (period and zone) or are_one_zone(self.plan.time_zone or zone, zone):
            return False
        if not period.nanoseconds or _HOUR % period.nanoseconds:
            raise self._other_zone()
        return True

    def _check_zone(self, name: Hashable, starts: pa.Array) -> None:
        own, other = (
            period_starts(starts, self._table.every[name], zone, 0)
            for zone in (None, self.plan.time_zone)
        )
        if not are_same_starts(own, other):
            raise self._other_zone()

    def _check_filter(self, name: str) -> None:
        """Its verdict may change only where a period starts."""
        kind, period, where = self._types[name], self._table.every[name], self.plan.where
        if where is None or (pa.types.is_date(kind) and period == Duration(days=1)):
            return
        if (points := where.turning_points(name, kind)) is None:
            raise self._refusal(
                f"an expression may cut through those; filter {name!r} by a dict or by a list of "
                "(column, operator, value)"
            )
        in_range = sorted(point for point in points if abs(point) < 2 ** (kind.bit_width - 1))
        for point in pa.array(in_range, f"int{kind.bit_width}").view(kind):
            time = pa.repeat(point, 1)
            start = period_starts(time, period, None, self._table.week_start).dictionary_decode()
            if not start.equals(time):
                raise self._refusal(
                    f"the filter cuts through the one that starts at {start[0]}; compare with "
                    "a period's start by >= or <, or name all its days, each like '2025-01-31'"
                )

    def _zone_of(self, name: Hashable) -> str | None:
        kind = self._types.get(str(name))
        return self._table.time_zone if kind is None else arrow.zone_of(kind)

    def _other_zone(self) -> ValueError:
        return self._refusal(f"the periods of {self.plan.time_zone} would cut through those")

    def _refusal(self, reason: str) -> ValueError:
        held = [f"the keys {self._table.keys}"]
        for name, period in self._table.every.items():
            zone = self._zone_of(name)
            held.append(f"{name!r} in periods of {period}{f' in {zone}' if zone else ''}")
        return ValueError(f"the table holds {', with '.join(held)}, and {reason}")


def _is_made_of(coarse: Duration, fine: Duration) -> bool:
    """Whether each coarse period is some whole fine ones. All but weeks count from 1970."""
    if fine.months or fine.weeks:
        mine, theirs = (coarse.months, fine.months) if fine.months else (coarse.weeks, fine.weeks)
        return mine > 0 and mine % theirs == 0
    if fine.days and coarse.nanoseconds:  # Where midnight comes twice, hours see both.
        return False
    return (_length(coarse) or _DAY) % _length(fine) == 0


def _length(period: Duration) -> int:
    return period.nanoseconds + period.days * _DAY
