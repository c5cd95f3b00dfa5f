"""Importing this package registers `.sketch` with Polars."""

import polars as pl

from dfsketch._frames.polars.expression_accessor import ExprAccessor
from dfsketch._frames.polars.series_accessor import SeriesAccessor
from dfsketch._frames.registration import forget_accessor

forget_accessor(pl.Expr)
forget_accessor(pl.Series)
pl.api.register_expr_namespace("sketch")(ExprAccessor)
pl.api.register_series_namespace("sketch")(SeriesAccessor)
