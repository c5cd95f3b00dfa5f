"""Lists of cohorts and periods as a pandas frame, labelled by the rows' index."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from dfsketch._base.arrays import Array, owners_of
from dfsketch._base.arrow import values_of
from dfsketch._base.errors import warn


def retention_frame(lists: pa.Array, labels: pd.Index[Any], runs: Array) -> pd.DataFrame:
    """`labels` are those of the rows, in runs of which each gave one list."""
    names = [field.name for field in lists.type.value_type]
    columns: dict[str, Any] = {
        name: np.array(lists.values.field(name).to_numpy(zero_copy_only=False)) for name in names
    }
    first_rows = runs[owners_of(values_of(lists.offsets))]
    for name in ("cohort", "period"):
        columns[name] = labels.to_flat_index().take(first_rows + columns[name])
    return pd.DataFrame(columns)


def check_order(times: Any, labels: pd.Index[Any], runs: Array) -> None:
    """Times out of order are an error. Numbers only warn, since months may run 11, 12, 1.

    Numbers without a name are taken for positions, which any sort leaves out of order.
    """
    if times is not None and not _are_rising(times, runs):
        raise ValueError(
            "retention needs one row for each time, in order; sort the index, and merge or group "
            "by any other key"
        )
    if labels.name is not None and labels.dtype.kind in "iuf" and not _are_rising(labels, runs):
        warn(
            f"retention takes the rows to be in time order, but {labels.name!r} does not rise; "
            "sort the index or, if the order is right, drop it"
        )


def _are_rising(labels: Any, runs: Array) -> bool:
    ranks, is_inside = pd.factorize(labels, sort=True)[0], np.diff(owners_of(runs)) == 0
    return bool((ranks >= 0).all() and (np.diff(ranks)[is_inside] > 0).all())
