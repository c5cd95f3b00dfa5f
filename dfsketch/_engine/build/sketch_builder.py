"""One measure's rows to a draft for each group, by the strategy that suits each batch."""

import threading
from collections.abc import Callable

import pyarrow as pa

from dfsketch._base.errors import logger
from dfsketch._base.spans import Spans
from dfsketch._base.threads import PerThread
from dfsketch._engine.build.batch_drafts import BatchDrafts
from dfsketch._engine.build.repeats import RepeatFilter
from dfsketch._engine.build.sorted_rows import SortedRows
from dfsketch._engine.build.strategy import Reader, Rows, Strategy
from dfsketch._engine.build.token_tables import TokenTables, bytes_per_group
from dfsketch._engine.merge import merge_columns
from dfsketch._engine.morsels import BATCH_ROWS, Piece, joined
from dfsketch._states.family import UNWEIGHTED, Family
from dfsketch._states.tokens import TokenFamily

# On 10 million rows, tables beat sorting at 300 groups (15 MB for each thread) and lost at 600.
# With 100 groups, the two tied at 3 million rows.
_MAX_TABLE_BYTES = 16 << 20
_TABLE_BYTES_PER_ROW = 2


def choose_strategy(family: Family, groups: int | None, rows: int) -> type[Strategy]:
    """The strategy for a source with at least so many groups and rows. None means no key."""
    if groups is None and rows <= BATCH_ROWS:  # One draft is all that there is to make.
        return BatchDrafts
    if isinstance(family, TokenFamily):
        table_bytes = (groups or 1) * bytes_per_group(family)
        if table_bytes <= min(_MAX_TABLE_BYTES, _TABLE_BYTES_PER_ROW * rows):
            return TokenTables
    return BatchDrafts if groups is None else SortedRows


class SketchBuilder:
    """Groups keep appearing, so the choice can change. The strategies' drafts merge in the end."""

    def __init__(self, family: Family, new_reader: Callable[[], Reader]) -> None:
        self._family = family
        self._readers, self._filters = PerThread(new_reader), PerThread(RepeatFilter)
        self._strategies: dict[type[Strategy], Strategy] = {}
        self._lock = threading.Lock()

    @property
    def needs_rounds(self) -> bool:
        """The order of the rows cannot change a token family's bytes, as it can any other's."""
        return not isinstance(self._family, TokenFamily) or SortedRows in self._strategies

    def add(self, rows: Rows) -> None:
        if rows.groups is None and self._family.ignores_repeats:
            self._add_distinct(self._filters.get().add(rows.values, rows.rows_in_sight), rows)
        else:
            self._add(rows)

    def end_round(self, groups: int) -> None:
        for strategy in self._strategies.values():
            strategy.end_round(groups)

    def drafts(self, groups: int) -> Spans:
        held = [values for repeats in self._filters.all() for values in repeats.flush()]
        # Dictionaries would cost more to unite than to hash.
        for values in (
            held if any(pa.types.is_dictionary(one.type) for one in held) else joined(held)
        ):
            self._add(Rows(values, Piece(values), UNWEIGHTED, None, None, 0, len(values)))
        columns = [strategy.drafts(groups) for strategy in self._strategies.values()]
        return merge_columns(self._family.drafter, columns or [Spans.empty(groups)])

    def _add_distinct(self, arrays: list[pa.Array], rows: Rows) -> None:
        for values in arrays:
            self._add(rows if values is rows.values else rows._replace(values=values))

    def _add(self, rows: Rows) -> None:
        groups = rows.groups and rows.groups.size
        chosen = choose_strategy(self._family, groups, rows.rows_in_sight)
        if chosen not in self._strategies:
            with self._lock:
                self._strategies.setdefault(chosen, chosen(self._family))
            logger.debug("%s: %s, for %s groups", self._family.name, chosen.__name__, groups or 1)
        self._strategies[chosen].add(rows, self._readers.get())
