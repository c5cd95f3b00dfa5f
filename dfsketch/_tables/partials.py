"""The groups and states of part of a table, and how parts combine."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dfsketch._base.arrays import Array
from dfsketch._base.arrow import from_numpy
from dfsketch._base.errors import naming
from dfsketch._engine.group_keys import Keyed, group_rows, key_order
from dfsketch._engine.hashed_rows import Groups
from dfsketch._states.decoded_column import Sketches
from dfsketch._tables import drift
from dfsketch._tables.batches import Batch
from dfsketch._tables.key_dtypes import common_dtype
from dfsketch._tables.periods import period_starts
from dfsketch._tables.plans import Plan, States
from dfsketch._values.common_types import unify_types

_GROUP_OVERHEAD_BYTES = 32
_PART_OVERHEAD_BYTES = 1 << 20  # Scratch space that its states keep alive.
_UNMERGED_BYTES = 48 << 20


class Partial(NamedTuple):
    keys: list[pa.Array]
    states: States
    totals: dict[Hashable, pa.Array]  # Of the exact measures.
    dtypes: list[object]  # Of each key in its own library; None if there is no one dtype.
    kinds: drift.Kinds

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


def of_batch(plan: Plan, batch: Batch) -> Partial:
    groups = None
    keys: list[pa.Array] = []
    dtypes = [getattr(batch.native(name), "dtype", None) for name in plan.keys]
    if plan.keys:
        with naming(f"by={plan.keys}"):
            columns = list(map(batch.key, plan.keys))
            for name, duration in plan.every.items():
                at = plan.keys.index(name)
                dtypes[at] = None if pa.types.is_dictionary(columns[at].type) else dtypes[at]
                columns[at] = period_starts(columns[at], duration)
            groups, keys = group_rows(columns)
    states, totals = plan.collect(batch, groups), {}
    for name, exact in plan.exact.items():
        with naming(f"column {exact.column!r}"):
            totals[name] = exact.collect(batch, groups or Groups.single(len(batch)))
    kinds = drift.united(drift.kinds_of(name, batch.values(name)) for name in plan.counted)
    return Partial(keys, states, totals, dtypes, kinds)


def combine(plan: Plan, parts: Sequence[Partial]) -> Partial:
    if len(parts) < 2:
        nothing = Partial([pa.nulls(0) for _ in plan.keys], {}, {}, [None] * len(plan.keys), {})
        return parts[0] if parts else nothing
    return _regroup(plan, parts)


def _regroup(plan: Plan, parts: Sequence[Partial]) -> Partial:
    """Merge the rows that have equal keys."""
    groups, keys = Keyed(Groups.single(len(parts)), [])
    if parts[0].keys:
        columns = zip(*(part.keys for part in parts), strict=True)
        groups, keys = group_rows(
            list(map(unify_types, (f"key {name!r}" for name in plan.result_keys), columns))
        )
    states, totals = {}, {}
    for name in dict.fromkeys(name for part in parts for name in part.states):
        stacked = [part.states.get(name) or Sketches.all_missing(part.groups) for part in parts]
        states[name] = plan.merge(name, Sketches.concat(stacked), groups)
    for name, exact in plan.exact.items():
        with naming(f"column {exact.column!r}"):
            owns = [part.totals.get(name, pa.nulls(part.groups)) for part in parts]
            totals[name] = exact.merge(owns, groups)
    filled = [part.dtypes for part in parts if part.groups] or [parts[0].dtypes]
    dtypes = list(map(common_dtype, zip(*filled, strict=True)))
    return Partial(keys, states, totals, dtypes, drift.united(part.kinds for part in parts))


def of_batches(plan: Plan, batches: Iterable[Batch]) -> Partial:
    """Parts are combined whenever they outweigh the total so far, which keeps time linear."""
    parts: list[Partial] = []
    surplus = -_UNMERGED_BYTES
    for batch in batches:
        parts.append(of_batch(plan, batch))
        del batch  # Or it would stay while the next one is read.
        surplus += parts[-1].nbytes + _PART_OVERHEAD_BYTES
        if surplus > 0:
            parts = [combine(plan, parts)]
            surplus = -max(parts[0].nbytes, _UNMERGED_BYTES)
    return combine(plan, parts)


def with_subtotals(plan: Plan, part: Partial) -> Partial:
    """Add a row for each subtotal, and SQL's mask of the rolled-up keys as one more key."""
    if not plan.subtotals:
        return part
    count, dtypes = len(plan.keys), [*part.dtypes, None]
    masks = range(2**count) if plan.subtotals == "cube" else [2**n - 1 for n in range(count + 1)]
    levels = []
    for mask in masks:
        keys = [
            pa.nulls(part.groups, key.type) if mask >> count - 1 - position & 1 else key
            for position, key in enumerate(part.keys)
        ]
        keys.append(from_numpy(np.full(part.groups, mask)))
        levels.append(part._replace(keys=keys, dtypes=dtypes))
    # The grand total has a row even if nothing else does.
    keys = [*(pa.nulls(1, key.type) for key in part.keys), from_numpy(np.array([masks[-1]]))]
    return _regroup(plan, [*levels, Partial(keys, {}, {}, dtypes, {})])


def warn_of_drift(plan: Plan, total: Partial) -> None:
    for name, families in plan.counted.items():
        drift.warn_of_drift(name, total.kinds, families)


def finish(plan: Plan, total: Partial) -> Partial:
    """Sort by key, and turn the states into sketches."""
    warn_of_drift(plan, total)
    total = total.take(key_order(total.keys)) if total.keys else total
    totals = {n: own.finish(total.totals.get(n), total.groups) for n, own in plan.exact.items()}
    return total._replace(states=plan.finish(total.states, total.groups), totals=totals)
