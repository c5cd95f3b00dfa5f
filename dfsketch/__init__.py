"""Fast distinct counts, frequent values and more, as small sketches that merge.

Importing this package adds `.sketch` to pandas Series and group-bys, and to Polars
expressions and Series.
"""

from dfsketch import classic
from dfsketch._aggregate.measures import Measure
from dfsketch._aggregation import aggregate, rollup
from dfsketch._base.errors import (
    CorruptSketchError,
    IncompatibleSketchError,
    SketchError,
    SketchWarning,
)
from dfsketch._frames import registration as _registration
from dfsketch._frames.pickling import _restore_column, _restore_dtype  # noqa: F401
from dfsketch._frames.typed_access import of
from dfsketch._objects.distinct_sketch import DistinctSketch
from dfsketch._objects.f2_sketch import F2Sketch
from dfsketch._objects.hll_and_theta_sketches import HllSketch, ThetaSketch
from dfsketch._objects.merge_iterable import merge
from dfsketch._objects.morris_counter import MorrisCounter
from dfsketch._objects.sketch import Sketch, from_bytes, from_text
from dfsketch._objects.top_sketch import TopSketch
from dfsketch._objects.turnstile_sketch import TurnstileSketch
from dfsketch._objects.warehouse_sketches import BigQuerySketch, PostgresSketch
from dfsketch._precompile import precompile
from dfsketch._sql import register_sql
from dfsketch._table.sketch_table import SketchTable

__version__ = "1.1.0"
__all__ = [
    "BigQuerySketch",
    "CorruptSketchError",
    "DistinctSketch",
    "F2Sketch",
    "HllSketch",
    "IncompatibleSketchError",
    "Measure",
    "MorrisCounter",
    "PostgresSketch",
    "Sketch",
    "SketchError",
    "SketchTable",
    "SketchWarning",
    "ThetaSketch",
    "TopSketch",
    "TurnstileSketch",
    "aggregate",
    "classic",
    "from_bytes",
    "from_text",
    "merge",
    "of",
    "precompile",
    "register_sql",
    "rollup",
]

_registration.register_accessors()
