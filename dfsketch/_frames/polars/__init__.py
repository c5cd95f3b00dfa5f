"""Importing this package registers `.sketch` with Polars."""

import polars as pl

from dfsketch._frames.polars.expression_accessor import ExprAccessor
from dfsketch._frames.polars.series_accessor import SeriesAccessor

pl.api.register_expr_namespace("sketch")(ExprAccessor)
pl.api.register_series_namespace("sketch")(SeriesAccessor)
