"""The groups and states of part of a table, and how parts combine."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from dfsketch._base.arrow import from_numpy
from dfsketch._engine.key_types import unify_keys
from dfsketch._engine.keys import Keyed, group_rows, key_order
from dfsketch._engine.rows import Groups
from dfsketch._sketches.column import Sketches
from dfsketch._tables import drift
from dfsketch._tables.batches import Batch
from dfsketch._tables.key_dtypes import common_dtype
from dfsketch._tables.plans import Plan, States, naming

_GROUP_OVERHEAD_BYTES = 32
_PART_OVERHEAD_BYTES = 1 << 20  # Scratch space that its states keep alive.
_UNMERGED_BYTES = 48 << 20


class Partial(NamedTuple):
    keys: list[pa.Array]
    states: States
    dtypes: list[Any]  # Of each key in its own library; None if there is no one dtype.
    kinds: drift.Kinds

    @property
    def groups(self) -> int:
        return len(self.keys[0]) if self.keys else 1

    @property
    def nbytes(self) -> int:
        bodies = sum(int(state.bodies.lengths.sum()) for state in self.states.values())
        return bodies + _PART_OVERHEAD_BYTES + _GROUP_OVERHEAD_BYTES * self.groups


def of_batch(plan: Plan, batch: Batch) -> Partial:
    groups = None
    keys: list[pa.Array] = []
    dtypes = [getattr(batch.native(name), "dtype", None) for name in plan.keys]
    if plan.keys:
        with naming(f"by={plan.keys}"):
            groups, keys = group_rows([batch.key(name) for name in plan.keys])
    states = plan.collect(batch, groups)
    kinds = drift.united(drift.kinds_of(name, batch.values(name)) for name in plan.counted)
    return Partial(keys, states, dtypes, kinds)


def combine(plan: Plan, parts: Sequence[Partial]) -> Partial:
    if len(parts) < 2:
        nothing = Partial([pa.nulls(0) for _ in plan.keys], {}, [None] * len(plan.keys), {})
        return parts[0] if parts else nothing
    groups, keys = Keyed(Groups.single(len(parts)), [])
    if plan.keys:
        columns = zip(*(part.keys for part in parts), strict=True)
        groups, keys = group_rows(list(map(unify_keys, plan.keys, columns)))
    states = {}
    for name in dict.fromkeys(name for part in parts for name in part.states):
        stacked = [part.states.get(name) or Sketches.all_missing(part.groups) for part in parts]
        states[name] = plan.merge(name, Sketches.concat(stacked), groups)
    filled = [part.dtypes for part in parts if part.groups] or [parts[0].dtypes]
    dtypes = list(map(common_dtype, zip(*filled, strict=True)))
    return Partial(keys, states, dtypes, drift.united(part.kinds for part in parts))


def of_batches(plan: Plan, batches: Iterable[Batch]) -> Partial:
    """Parts are combined whenever they outweigh the total so far, which keeps time linear."""
    parts: list[Partial] = []
    surplus = -_UNMERGED_BYTES
    for batch in batches:
        parts.append(of_batch(plan, batch))
        surplus += parts[-1].nbytes
        if surplus > 0:
            parts = [combine(plan, parts)]
            surplus = -max(parts[0].nbytes, _UNMERGED_BYTES)
    return combine(plan, parts)


def warn_of_drift(plan: Plan, total: Partial) -> None:
    for name, families in plan.counted.items():
        drift.warn_of_drift(name, total.kinds, families)


def finish(plan: Plan, total: Partial) -> Partial:
    """Sort by key, and turn the states into sketches."""
    warn_of_drift(plan, total)
    keys, states = total.keys, total.states
    if keys:
        order = key_order(keys)
        keys = [key.take(from_numpy(order)) for key in keys]
        states = {name: state[order] for name, state in states.items()}
    return total._replace(keys=keys, states=plan.finish(states, total.groups))
