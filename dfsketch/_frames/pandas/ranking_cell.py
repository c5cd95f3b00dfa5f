"""The frequent values of one group, as a cell of a pandas column."""

import functools
from collections import UserList
from collections.abc import Callable, Iterable
from typing import Any

from dfsketch._objects.top_sketch import TopValue

_CHANGES = (
    *("__delitem__", "__iadd__", "__imul__", "__setitem__", "append", "clear", "extend"),
    *("insert", "pop", "remove", "reverse", "sort"),
)


class RankingCell(UserList[TopValue], list[Any]):  # type: ignore[misc]
    """A list of named tuples that pyarrow can convert, and so write to Parquet.

    pyarrow takes any tuple for a list of one type, and has no hook for a cell. But it reads a
    list's own storage, so that holds a dict for each item. Python code gets the tuples in `data`.
    """

    def __init__(self, items: Iterable[TopValue] = (), records: list[Any] | None = None) -> None:
        UserList.__init__(self, items)
        list.__init__(self, self.data if records is None else records)

    def __reduce__(self) -> tuple[object, ...]:
        return RankingCell, (self.data, list.copy(self))


def _dropping_records(change: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(change)
    def method(cell: RankingCell, *arguments: object, **options: object) -> object:
        try:
            return change(cell, *arguments, **options)
        finally:
            list.__init__(cell, cell.data)

    return method


for _name in _CHANGES:
    setattr(RankingCell, _name, _dropping_records(getattr(UserList, _name)))
