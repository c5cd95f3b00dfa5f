"""An aggregated batch on its way into a table."""

import pyarrow as pa

from dfsketch._aggregate.partials import Partial, to_table
from dfsketch._aggregate.plans import Plan
from dfsketch._frames.key_dtypes import is_enum
from dfsketch._table.column_types import to_delta
from dfsketch._table.memories import Memory
from dfsketch._table.snapshots import Snapshot


class NewBatch:
    def __init__(self, name: str, plan: Plan, total: Partial) -> None:
        self._name, self._plan, self._kinds = name, plan, total.seen.kinds
        # Kinds that drift are an error here, so they need no warning.
        total = total._replace(seen=total.seen._replace(kinds={}))
        table: pa.Table = to_table(plan, total, False, None, "pyarrow")
        self._rows, self._types = len(table), {field.name: field.type for field in table.schema}
        # A column without values has no say in the table's types.
        # A sum of no values is 0 and not null, so its totals must tell.
        unsummed = {name for name, totals in total.totals.items() if not totals.parts}
        self._columns = {
            name: column.combine_chunks()
            for name, column in zip(table.column_names, table.columns, strict=True)
            if column.null_count < len(column) and name not in unsummed
        }
        # Without keys, even a source of no rows gives one row.
        if not plan.keys and _is_blank(plan, total, self._columns):
            self._rows, self._columns = 0, {}
        merged = (name for name in total.states if name not in plan.sketched)
        self._families = {str(name): total.states[name].families for name in merged}
        keys = zip(plan.keys, total.dtypes, strict=True)
        self._ordered = {str(name) for name, dtype in keys if is_enum(dtype)}
        self._ordered |= set(map(str, total.seen.ordered))

    def write(self, snapshot: Snapshot) -> None:
        """If no other batch has rows, nothing can clash, so the table learns its types anew."""
        is_alone = snapshot.filled_batches() <= {self._name}
        memory, fixed = snapshot.memory, snapshot.definition.fixed_types
        free = {name: values for name, values in self._columns.items() if name not in fixed}
        if self._rows:
            memory = Memory() if is_alone else memory
            memory = memory.after(self._plan, free, self._kinds, self._ordered)
            memory = memory.with_families(self._families)
        elif is_alone:
            blanks = {name: kind for name, kind in self._types.items() if name not in fixed}
            memory = memory.with_blanks(blanks)
        stored = {name: to_delta(name, values, memory.types[name]) for name, values in free.items()}
        snapshot.replace(self._name, self._columns | stored, self._rows, memory)


def _is_blank(plan: Plan, total: Partial, columns: dict[str, pa.Array]) -> bool:
    """Whether the one row of a table without keys adds nothing to any measure."""

    def has_content(name: str) -> bool:
        if name in plan.sketched:
            return bool(total.states[name].bodies.lengths.any())
        is_count = name in plan.exact and plan.exact[name].operation in ("size", "count")
        return not is_count or columns[name][0].as_py() > 0

    return not any(
        has_content(name) for name in columns if name in {**total.states, **total.totals}
    )
