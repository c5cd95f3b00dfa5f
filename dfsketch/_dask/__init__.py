"""Importing this package registers `.sketch` and the `dfsketch` dtype with Dask."""

import pandas as pd
from dask.dataframe.dask_expr._groupby import SeriesGroupBy
from dask.dataframe.extensions import make_array_nonempty, register_series_accessor

from dfsketch._dask.accessors import GroupByAccessor, SeriesAccessor
from dfsketch._frames.pandas.array import SketchDtype
from dfsketch._objects.distinct import DistinctSketch

make_array_nonempty.register(SketchDtype)(lambda dtype: pd.array([DistinctSketch(), None], dtype))
register_series_accessor("sketch")(SeriesAccessor)
# Dask has no hook for group-by accessors, and no public name for the class.
SeriesGroupBy.sketch = property(GroupByAccessor)
