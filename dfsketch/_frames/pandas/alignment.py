"""Two Series matched by their labels, and index levels by their names."""

from __future__ import annotations

from typing import Any, cast

import pandas as pd

from dfsketch._base.errors import warn


def aligned_to(index: pd.Index[Any], other: pd.Series[Any]) -> pd.Series[Any]:
    """The other Series' value for each label of the index. One with fewer levels is repeated."""
    if _is_within(other.index, index):
        spare = [
            position for position, name in enumerate(index.names) if name not in other.index.names
        ]
        labels = cast(pd.MultiIndex, index).droplevel(spare)
        if isinstance(labels, pd.MultiIndex):
            labels = labels.reorder_levels(other.index.names)
    else:
        _warn_of_other_levels(index, other.index)
        labels = index
    return (other if other.index.equals(labels) else other.reindex(labels)).set_axis(index)


def aligned_pair(
    left: pd.Series[Any], right: pd.Series[Any]
) -> tuple[pd.Series[Any], pd.Series[Any]]:
    """Labels that only the right one has are appended, unless it has fewer levels."""
    ours, theirs = left.index, right.index
    if _is_within(theirs, ours):
        if theirs.nlevels < ours.nlevels and theirs.is_unique:
            return left, aligned_to(ours, right)
        if theirs.nlevels == ours.nlevels:
            right = right.reorder_levels(list(map(theirs.names.index, ours.names)))
    if ours.nlevels != theirs.nlevels or _shares_some_names(ours, right.index):
        return left.align(right, join="left" if theirs.nlevels < ours.nlevels else "outer")
    _warn_of_other_levels(ours, right.index)
    if ours.equals(right.index):
        return left, right
    if not (ours.is_unique and theirs.is_unique):
        return left.align(right)
    index = ours.append(right.index.difference(ours, sort=False))
    return left.reindex(index), right.reindex(index)


def _has_named_levels(index: pd.Index[Any]) -> bool:
    return None not in index.names and len(set(index.names)) == index.nlevels


def _is_within(inner: pd.Index[Any], outer: pd.Index[Any]) -> bool:
    names = list(outer.names)
    return (
        outer.nlevels > 1
        and _has_named_levels(inner)
        and all(names.count(n) == 1 for n in inner.names)
    )


def _shares_some_names(index: pd.Index[Any], other: pd.Index[Any]) -> bool:
    if index.names == other.names or not (_has_named_levels(index) and _has_named_levels(other)):
        return False
    return not index.equals(other) and bool(set(index.names) & set(other.names))


def _warn_of_other_levels(index: pd.Index[Any], other: pd.Index[Any]) -> None:
    if index.nlevels > 1 and not index.equals(other):
        pairs = zip(index.names, other.names, strict=False)
        if any(None not in pair and pair[0] != pair[1] for pair in pairs):
            warn(
                f"the index levels {list(index.names)} and {list(other.names)} were matched by "
                "position; give them the same names with rename_axis()"
            )
