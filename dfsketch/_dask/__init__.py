"""Importing this package registers `.sketch` and the `dfsketch` dtype with Dask."""

import dask.dataframe as dd
import pandas as pd
from dask.dataframe.dask_expr._groupby import GroupBy, SeriesGroupBy
from dask.dataframe.extensions import make_array_nonempty, make_scalar, register_series_accessor
from dask.sizeof import sizeof

from dfsketch._aggregate.partials import Partial
from dfsketch._dask.dask_groupby import FrameGroupByAccessor, GroupByAccessor
from dfsketch._dask.dask_idioms import SumOrMerge, add_names_to_agg
from dfsketch._dask.dask_series import SeriesAccessor
from dfsketch._frames.pandas.idioms import unless_a_column
from dfsketch._frames.pandas.sketch_array import SketchDtype
from dfsketch._frames.registration import forget_accessor
from dfsketch._objects.distinct_sketch import DistinctSketch
from dfsketch._objects.sketch import CLASSES, Sketch


def _refuse_scalar(sketch: Sketch) -> None:
    raise TypeError("Dask cannot reduce a whole column to one sketch; call .sketch.merge()")


make_scalar.register(tuple(CLASSES.values()))(_refuse_scalar)
make_array_nonempty.register(SketchDtype)(lambda dtype: pd.array([DistinctSketch(), None], dtype))
sizeof.register(Partial)(lambda part: part.nbytes)  # Workers spill by it.
forget_accessor(dd.Series)
register_series_accessor("sketch")(SeriesAccessor)
# Dask has no hook for group-by accessors, and no public name for the class.
SeriesGroupBy.sketch = unless_a_column(GroupByAccessor, yields=False)
GroupBy.sketch = unless_a_column(FrameGroupByAccessor)
add_names_to_agg()
dd.Series.sum = SumOrMerge(dd.Series.sum)
