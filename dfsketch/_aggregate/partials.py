"""The groups and states of part of a table, and how parts combine."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dfsketch._aggregate.observations import Observations, zones_differ
from dfsketch._aggregate.period_windows import exact_windows, lay_out, sketch_windows
from dfsketch._aggregate.plans import Plan, States
from dfsketch._base.arrays import Array
from dfsketch._base.arrow import from_numpy, zone_of
from dfsketch._base.errors import naming
from dfsketch._engine.keys.key_numbers import group_rows
from dfsketch._engine.morsels import Groups
from dfsketch._engine.totals.exact_totals import Totals, merge_totals
from dfsketch._frames.key_dtypes import common_dtype
from dfsketch._frames.result_tables import ResultTable
from dfsketch._states.decoded_column import Sketches
from dfsketch._values.common_types import unify_types

_GROUP_OVERHEAD_BYTES = 32


class Partial(NamedTuple):
    """A row for each group, sorted by key."""

    keys: list[pa.Array]
    states: States
    totals: dict[Hashable, Totals]  # Of the exact measures.
    dtypes: list[object]  # Of each key in its own library; None if there is no one dtype.
    seen: Observations = Observations()

    @property
    def groups(self) -> int:
        return len(self.keys[0]) if self.keys else 1

    @property
    def nbytes(self) -> int:
        bodies = sum(int(state.bodies.lengths.sum()) for state in self.states.values())
        return bodies + _GROUP_OVERHEAD_BYTES * self.groups

    def take(self, rows: Array) -> Partial:
        positions = from_numpy(rows)
        return self._replace(
            keys=[key.take(positions) for key in self.keys],
            states={name: state[rows] for name, state in self.states.items()},
            totals={name: total.take(positions) for name, total in self.totals.items()},
        )


def combine(plan: Plan, parts: Sequence[Partial]) -> Partial:
    if len(parts) < 2:
        nothing = Partial([pa.nulls(0) for _ in plan.keys], {}, {}, [None] * len(plan.keys))
        return parts[0] if parts else nothing
    total = _regroup(plan, parts)
    for name in plan.every:  # Only Dask's partitions can have been cut in different zones.
        keys = [part.keys[plan.keys.index(name)] for part in parts]
        zones = {zone for key in keys if key.null_count < len(key) and (zone := zone_of(key.type))}
        if len(zones) > 1:
            doubts = total.seen.doubts | {zones_differ(name, *sorted(zones)[:2])}
            total = total._replace(seen=total.seen._replace(doubts=doubts))
    return total


def _regroup(plan: Plan, parts: Sequence[Partial]) -> Partial:
    """Merge the rows that have equal keys."""
    groups, keys = Groups.single(len(parts)), list[pa.Array]()
    if parts[0].keys:
        by_key = zip(*(part.keys for part in parts), strict=True)
        groups, keys = group_rows(
            list(map(unify_types, (f"key {name!r}" for name in plan.result_keys), by_key))
        )
    states, totals, sizes = {}, {}, [part.groups for part in parts]
    for name in dict.fromkeys(name for part in parts for name in part.states):
        stacked = [part.states.get(name) or Sketches.all_missing(part.groups) for part in parts]
        states[name] = plan.merge(name, Sketches.concat(stacked), groups)
    for name, exact in plan.exact.items():
        with naming(exact.subject):
            columns = [part.totals.get(name, Totals()) for part in parts]
            totals[name] = merge_totals(exact.operation, columns, sizes, groups)
    filled = [part.dtypes for part in parts if part.groups] or [parts[0].dtypes]
    dtypes = list(map(common_dtype, zip(*filled, strict=True)))
    return Partial(keys, states, totals, dtypes, Observations.united([part.seen for part in parts]))


def with_subtotals(plan: Plan, part: Partial) -> Partial:
    """Add a row for each subtotal, and SQL's mask of the rolled-up keys as one more key."""
    if not plan.subtotals:
        return part
    count, dtypes = len(plan.keys), [*part.dtypes, None]
    masks = range(2**count) if plan.subtotals == "cube" else [2**n - 1 for n in range(count + 1)]
    if plan.window:  # Its key is never rolled up.
        masks = sorted(
            {mask & ~(1 << count - 1 - plan.keys.index(plan.window.key)) for mask in masks}
        )
    levels: list[Partial] = []
    for mask in masks:
        keys = [
            pa.nulls(part.groups, key.type) if mask >> count - 1 - position & 1 else key
            for position, key in enumerate(part.keys)
        ]
        keys.append(from_numpy(np.full(part.groups, mask)))
        # Only one level keeps the observations, or the rows without a time would count in each.
        seen = Observations() if levels else part.seen
        levels.append(part._replace(keys=keys, dtypes=dtypes, seen=seen))
    if plan.window:
        return _regroup(plan, levels)
    # The grand total has a row even if nothing else does.
    keys = [*(pa.nulls(1, key.type) for key in part.keys), from_numpy(np.array([masks[-1]]))]
    return _regroup(plan, [*levels, Partial(keys, {}, {}, dtypes)])


def to_table(
    plan: Plan,
    total: Partial,
    estimate: bool,
    source: str | None,
    library: str | None,
    nullable: Sequence[Hashable] = (),
    all_times: pa.Array | None = None,
) -> object:
    """Finish the states. Keys keep their dtypes in the library of the source.

    Where `total` has only some of the groups, a window needs `all_times` of the whole.
    """
    layout = plan.window and lay_out(plan, plan.window, total.keys, all_times)
    total.seen.warn(plan)
    finished, values = {}, {}
    for name, states in plan.sketch_columns(total.states, total.groups).items():
        finish = partial(sketch_windows, layout, plan) if layout else plan.finish
        finished[name] = _, values[name] = finish(name, states, estimate)
    for name, exact in plan.exact.items():
        totals = total.totals.get(name, Totals())
        with naming(exact.subject):
            values[name] = (
                exact_windows(layout, exact, totals, total.groups)
                if layout
                else totals.finish(exact.operation, total.groups)
            )
    rolled_up = [name for name in plan.keys if plan.subtotals and not plan.has_window_on(name)]
    table = ResultTable(
        dict(zip(plan.result_keys, layout.keys if layout else total.keys, strict=True)),
        total.dtypes if library in (None, source) else [None] * len(total.keys),
        {name: values[name] for name in plan.outputs or values},
        {name: output for name, (output, _) in finished.items()},
        [*rolled_up, *nullable],
    )
    return table.in_library(library or source)
