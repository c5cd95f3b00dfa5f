"""Fill the kernel cache, by doing a little of every kind of work."""

import contextlib
import datetime as dt
import os
import tempfile
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dfsketch._aggregation import aggregate, rollup
from dfsketch._base.arrays import Array
from dfsketch._base.arrow import as_column
from dfsketch._inputs.sketch_columns import read_sketches
from dfsketch._objects.distinct_sketch import DistinctSketch
from dfsketch._objects.f2_sketch import F2Sketch
from dfsketch._objects.hll_and_theta_sketches import HllSketch, ThetaSketch
from dfsketch._objects.morris_counter import MorrisCounter
from dfsketch._objects.sketch import Sketch
from dfsketch._objects.top_sketch import TopSketch
from dfsketch._objects.turnstile_sketch import TurnstileSketch
from dfsketch._objects.warehouse_sketches import BigQuerySketch, PostgresSketch
from dfsketch._operations import column_operations, conversions
from dfsketch._operations.window_columns import Window, parse_window, window_column
from dfsketch._sources.parquet.parquet_file import MANY_FILES

_ROWS = 400_000
_FAMILIES = (
    DistinctSketch,
    F2Sketch,
    MorrisCounter,
    TurnstileSketch,
    HllSketch,
    ThetaSketch,
    TopSketch,
)


def precompile() -> None:
    """Compile and cache the kernels of every family but the classic ones, for every dtype.

    It takes about a minute, once for each installation. After that no process waits for the
    compiler. `python -m dfsketch precompile` does the same.
    """
    numbers = np.arange(_ROWS)
    table = pa.table({"v": numbers, "few": numbers % 3, "many": numbers // 2, "w": numbers % 5})
    # Group 0 stays small, and groups 1 and 2 grow dense.
    table = table.append_column("k", pa.array(np.minimum(numbers // 9, 1 + numbers % 2)))
    for values in _columns(numbers):
        for template in (DistinctSketch(), F2Sketch(), HllSketch(floats="double"), TopSketch()):
            source = table.set_column(0, "v", values)
            with contextlib.suppress(TypeError):  # Not every family takes every dtype.
                for keys in ([], ["k"]):
                    aggregate(source, {"s": ("v", template)}, by=keys, progress=False)
        with contextlib.suppress(TypeError):
            aggregate(source, {"s": ("w", DistinctSketch())}, by=["v", "few"], progress=False)
    for family in _FAMILIES:
        _use_family(family(), table)
    for warehouse in (BigQuerySketch(), PostgresSketch(integers="bigint")):
        _use_family(warehouse, table)
        warehouse.update(["text"])
    exact = {"size": ("v", "size"), "sum": ("v", "sum"), "floats": ("x", "sum")}
    exact |= {"most": ("v", "max"), "mean": ("v", "mean")}
    aggregate(table.append_column("x", pa.array(numbers / 2)), exact, by="k", progress=False)
    coded = table.set_column(0, "v", table["w"].dictionary_encode())
    aggregate(coded, {"s": ("many", DistinctSketch())}, by="k", where={"v": 0}, progress=False)
    DistinctSketch(12).update(numbers).merge(DistinctSketch().update(numbers))
    F2Sketch().update(numbers).frequency([1])
    _read_parquet(numbers[:64])


def _read_parquet(numbers: Array) -> None:
    kinds = (
        pa.int32(),
        pa.int64(),
        pa.string(),
        pa.decimal128(9),
        pa.decimal128(18),
        pa.decimal128(38),
    )
    values = pa.array(numbers % 4, mask=numbers % 7 == 0).cast(pa.string())
    table = pa.table({str(kind): values.cast(kind) for kind in kinds})
    with tempfile.TemporaryDirectory() as folder:
        for number in range(MANY_FILES):  # So many go to our own decoder.
            pq.write_table(table, os.path.join(folder, f"{number}.parquet"))
        measures = {name: (name, DistinctSketch()) for name in table.column_names}
        aggregate(folder, measures, progress=False)


def _columns(numbers: Array) -> Iterator[pa.Array]:
    for values in (numbers, numbers % 100):
        for column in (pa.array(values), pa.array(values, mask=numbers % 7 == 0)):
            words = column.cast(pa.string())
            yield from (column, column.cast(pa.float64()), column.cast(pa.int32()), words)
            yield from (words.cast(pa.string_view()), words.dictionary_encode())
    yield from (pa.array(numbers % 100).cast(kind) for kind in (pa.int8(), pa.int16()))
    yield pa.array(numbers % 100 << 40)
    yield pa.array(numbers * 2.0**70)
    yield pa.array([dt.date.max] * len(numbers))
    for scale in (2, 30):
        yield pa.array(numbers).cast(pa.decimal256(50, scale)).cast(pa.decimal128(38, scale))


def _use_family(template: Sketch, table: pa.Table) -> None:
    for measure in (("v", template), ("v", template, "w")):
        with contextlib.suppress(TypeError):  # Not every family takes weights.
            for keys in (["many"], [], ["k"]):
                sketches = aggregate(table, {"s": measure}, by=keys, progress=False)
                rollup(sketches, estimate=True)
    column = sketches["s"]
    column_operations.bounds(0.95, column)
    conversions.from_text(as_column(conversions.to_text(column)))
    times = pa.array(np.arange(len(column)).astype("M8[D]"))
    for window in (Window(), parse_window(2), parse_window("2d")):
        window_column(window, column, times)
    with contextlib.suppress(TypeError):
        column_operations.retention_lists(0.95, read_sketches(column), np.array([0, len(column)]))
    for operation in ("subtract", "intersect", "difference"):
        with contextlib.suppress(TypeError):
            column_operations.combine(operation, column, column)
    for compare in (column_operations.inner_product_bounds, column_operations.overlaps):
        with contextlib.suppress(TypeError):
            compare(0.95, column, column)
    with contextlib.suppress(TypeError):
        column_operations.top_values(1, column)
    if name := template._family.image_format:
        conversions.from_bytes(name, as_column(conversions.to_bytes(name, column)))
