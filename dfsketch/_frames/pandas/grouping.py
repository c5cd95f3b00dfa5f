"""The only place that uses private pandas attributes.

The public `ngroup` numbers groups differently from the result's rows when categories are
unobserved or time bins are empty, and finding those rows would cost a second pass.
"""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from dfsketch._base.arrow import from_numpy
from dfsketch._engine.rows import Groups


class Grouping:
    """A SeriesGroupBy's values in input order, their groups, and the labels of its results."""

    def __init__(self, groupby: Any) -> None:
        self._groupby, self._grouper = groupby, groupby._grouper
        self.values: pd.Series[Any] = groupby.obj
        # A lone `pd.Grouper` may have sorted the values.
        order = getattr(self._grouper, "indexer", None)
        if order is None and isinstance(groupby.keys, pd.Grouper):
            order = groupby.keys._indexer_deprecated
        self._input_order = None if order is None else np.argsort(order)
        if self._input_order is not None:
            self.values = self.values.take(self._input_order)
        # pandas 2 adds unobserved groups afterwards. One spare, empty group stands for them.
        self._has_spare = hasattr(groupby, "_reindex_output")

    def groups(self) -> Groups:
        grouper = self._grouper
        codes = grouper.group_info[0] if self._has_spare else grouper.ids
        if self._input_order is not None:
            codes = codes[self._input_order]
        return Groups.of(codes, len(grouper.result_index) + self._has_spare)

    def label(self, results: pa.Array, convert: Any) -> Any:
        """Shape one result for each group as `nunique` would. `convert` makes pandas values."""
        index = self._grouper.result_index
        shaped: Any = pd.Series(np.arange(len(index)), index, name=self.values.name)
        if not self._groupby.as_index:
            shaped = self._groupby._insert_inaxis_grouper(shaped).reset_index(drop=True)
        if self._has_spare:
            shaped = self._groupby._reindex_output(shaped, fill_value=len(index))
            positions = shaped if self._groupby.as_index else shaped.iloc[:, -1]
            results = results.take(from_numpy(positions.to_numpy()))
        if self._groupby.as_index:
            return pd.Series(convert(results), shaped.index, name=shaped.name, copy=False)
        shaped.isetitem(shaped.shape[1] - 1, convert(results))
        return shaped
