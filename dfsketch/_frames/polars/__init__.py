"""Importing this package registers `.sketch` with Polars."""

import polars as pl

from dfsketch._frames.polars.expressions import ExprAccessor
from dfsketch._frames.polars.series import SeriesAccessor

pl.api.register_expr_namespace("sketch")(ExprAccessor)
pl.api.register_series_namespace("sketch")(SeriesAccessor)
