"""Importing this package registers `.sketch` and the `dfsketch` dtype with pandas."""

import pandas as pd
from pandas.api.typing import SeriesGroupBy

from dfsketch._frames.pandas.accessors import GroupByAccessor, SeriesAccessor
from dfsketch._frames.pandas.array import SketchDtype

pd.api.extensions.register_extension_dtype(SketchDtype)
pd.api.extensions.register_series_accessor("sketch")(SeriesAccessor)
# pandas has no hook for group-by accessors.
setattr(SeriesGroupBy, "sketch", property(GroupByAccessor))  # noqa: B010
