"""Lists of cohorts and periods as a pandas frame, labelled by the rows' index."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from dfsketch._base.arrays import Array, owners_of
from dfsketch._base.arrow import values_of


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


def require_time_order(times: Any, runs: Array) -> None:
    ranks = pd.factorize(times, sort=True)[0]
    is_inside = np.diff(owners_of(runs)) == 0
    if (ranks < 0).any() or (np.diff(ranks)[is_inside] <= 0).any():
        raise ValueError(
            "retention needs one row for each time, in order; sort the index, and merge or group "
            "by any other key"
        )
