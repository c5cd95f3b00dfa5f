"""Importing this package registers `.sketch` and the `dfsketch` dtype with pandas."""

import pandas as pd
from pandas.api.typing import DataFrameGroupBy, Resampler, SeriesGroupBy

from dfsketch._frames.accessor_methods import REDUCTIONS
from dfsketch._frames.pandas import idioms, internals
from dfsketch._frames.pandas.pandas_accessors import GroupByAccessor, SeriesAccessor
from dfsketch._frames.pandas.sketch_array import SketchDtype, as_sketches

_WHOLE: dict[type, type] = {pd.Series: SeriesAccessor, pd.DataFrame: idioms.FrameColumns}
_GROUPED: dict[type, type] = {
    SeriesGroupBy: GroupByAccessor,
    DataFrameGroupBy: idioms.FrameGroupByAccessor,
    Resampler: idioms.ResamplerAccessor,
}

pd.api.extensions.register_extension_dtype(SketchDtype)
pd.api.extensions.register_series_accessor("sketch")(SeriesAccessor)
for _owner, _accessor in _GROUPED.items():  # pandas has no hook for these.
    setattr(_owner, "sketch", idioms.unless_a_column(_accessor))  # noqa: B010
for _owner, _accessor in (_WHOLE | _GROUPED).items():
    for _name in REDUCTIONS:
        setattr(_owner, f"sketch.{_name}", idioms.as_method(_accessor, _name))
internals.allow_in_transform([f"sketch.{name}" for name in REDUCTIONS])
internals.convert_lambda_results(as_sketches)
