"""Importing this package registers `.sketch` and the `dfsketch` dtype with pandas.

docs/architecture.md lists what it changes in pandas where that has no hook.
"""

from functools import partial

import pandas as pd
from pandas.api.typing import DataFrameGroupBy, Resampler, SeriesGroupBy

from dfsketch._frames.pandas import idioms, internals
from dfsketch._frames.pandas.pandas_accessors import GroupByAccessor, SeriesAccessor
from dfsketch._frames.pandas.sketch_array import SketchDtype, with_sketch_dtype
from dfsketch._frames.reduction_methods import REDUCTIONS
from dfsketch._frames.registration import forget_accessor
from dfsketch._objects.sketch import once_a_sketch_exists

_WHOLE: dict[type, type] = {pd.Series: SeriesAccessor, pd.DataFrame: idioms.FrameColumns}
_GROUPED: dict[type, type] = {
    SeriesGroupBy: GroupByAccessor,
    DataFrameGroupBy: idioms.FrameGroupByAccessor,
    Resampler: idioms.ResamplerAccessor,
}

internals.register_dtype(SketchDtype)
forget_accessor(pd.Series)
pd.api.extensions.register_series_accessor("sketch")(SeriesAccessor)
for _owner, _accessor in _GROUPED.items():
    setattr(_owner, "sketch", idioms.unless_a_column(_accessor))  # noqa: B010
for _owner, _accessor in (_WHOLE | _GROUPED).items():
    for _name in REDUCTIONS:
        setattr(_owner, f"sketch.{_name}", idioms.as_method(_accessor, _name))
internals.allow_in_transform([f"sketch.{name}" for name in REDUCTIONS])
once_a_sketch_exists(partial(internals.convert_agg_results, with_sketch_dtype))
