"""The decoders are the wall. CI also runs this file with NUMBA_BOUNDSCHECK=1."""

import contextlib
import random
import tracemalloc

import datasketches as ds
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import dfsketch
from dfsketch import CorruptSketchError, classic, from_bytes
from tests.families.test_datasketches import HLL_TYPES, theirs
from tests.support import frozen, reference
from tests.support.backends import BACKENDS
from tests.support.damage import ROUNDS, SEED, alter


def images():
    for hll_type in HLL_TYPES:
        for lg_k, size in ((8, 0), (8, 3), (8, 20), (4, 9), (5, 50_000)):
            sketch = theirs(ds.hll_sketch(lg_k, hll_type), range(size))
            yield from (sketch.serialize_compact(), sketch.serialize_updatable())
    for size in (0, 1, 9, 500):
        sketch = theirs(ds.update_theta_sketch(5), range(size))
        yield from (sketch.compact(False).serialize(), sketch.compact().serialize(True))


def warehouse_images(format):
    templates = {
        "bigquery": [dfsketch.BigQuerySketch(precision) for precision in (10, 24)],
        "postgres": [
            dfsketch.PostgresSketch(*settings, integers="bigint")
            for settings in ((8, 5), (4, 2, 0), (17, 7, 4), (5, 1, 2, False))
        ],
    }
    for template in templates[format]:
        for size in (0, 1, 5, 30, 1000):
            yield template.copy().update(range(size)).to_bytes(format)


def cuts_and_extensions(cell):
    yield from (cell[:length] for length in range(len(cell)))
    yield from (cell + extra for extra in (b"\0", bytes(4), bytes(8), bytes(16), cell))


def test_any_cut_flip_or_addition_is_refused(case):
    for size in (0, 3, case.threshold + 1):
        cell = case.of(range(size)).to_bytes()
        number = int.from_bytes(cell)
        flips = ((number ^ 1 << bit).to_bytes(len(cell)) for bit in range(8 * len(cell)))
        for damaged in (*cuts_and_extensions(cell), *flips):
            with pytest.raises(CorruptSketchError):
                from_bytes(damaged)


def test_cut_or_extended_images_are_refused():
    for image in images():
        for damaged in cuts_and_extensions(image):
            with pytest.raises(CorruptSketchError):
                from_bytes(damaged)


@pytest.mark.parametrize("method", ["estimate", "to_text", "cumulative"])
def test_a_column_names_the_row(backend, method):
    # The streaming engine hides from a function where its batch starts.
    message = (
        r"row \d: .* within the batch" if backend == BACKENDS["polars-streaming"] else "row 3: "
    )
    cell, image = dfsketch.HllSketch().update([1]).to_bytes(), next(images())
    for damaged in (
        cell[:-1],
        image + b"\0",
        reference.cell(1, [14, 0], b"\7"),
        reference.cell(1, [99, 0], b""),
    ):
        with pytest.raises(CorruptSketchError, match=message):
            backend.rows({"v": [cell, None, image, damaged]}, lambda s, _: getattr(s, method)())


def test_the_row_is_counted_across_batches():
    cell = dfsketch.DistinctSketch().update(range(9999)).to_bytes()
    cells = [cell] * 5000 + [cell[:-1]]
    tables = [pa.table({"v": part}) for part in (cells[:4000], cells[4000:])]
    for read in (lambda: dfsketch.merge(cells), lambda: dfsketch.rollup(tables)):
        with pytest.raises(CorruptSketchError, match="row 5000: "):
            read()


def test_newer_formats_say_to_upgrade():
    for cell in (reference.cell(1, [14, 0], b"", version=2), reference.cell(200, [], b"")):
        with pytest.raises(CorruptSketchError, match="upgrade dfsketch"):
            from_bytes(cell)


def exercise(data, original, format=None):
    """Whether the bytes are accepted. If so, they must work as any sketch does."""
    try:
        sketch = from_bytes(data, format)
    except CorruptSketchError:
        return False
    lower, upper = sketch.bounds()
    assert 0 <= lower <= sketch.estimate() <= upper
    assert int(sketch) >= 0 < len(repr(sketch))
    assert from_bytes(sketch.to_bytes()) == sketch
    for other in (sketch, original):
        for operation in ("merge", "__sub__", "__and__", "inner_product"):
            with contextlib.suppress(dfsketch.IncompatibleSketchError, OverflowError):
                result = getattr(sketch, operation, sketch.merge)(other)
                assert isinstance(result, float) or from_bytes(result.to_bytes()) == result
        with contextlib.suppress(dfsketch.IncompatibleSketchError):
            if hasattr(sketch, "overlap"):
                found = np.array(sketch.overlap(other))
                assert (found >= 0).all()
                assert ((found[4::2] <= found[:3]) & (found[:3] <= found[5::2])).all()
            if hasattr(sketch, "inner_product_bounds"):
                lower, upper = sketch.inner_product_bounds(other)
                assert lower <= sketch.inner_product(other) <= upper
    if isinstance(sketch, dfsketch.TopSketch):
        with contextlib.suppress(CorruptSketchError):  # Values are checked when they are read.
            assert all(0 < own.lower <= own.upper <= sketch.estimate() for own in sketch.top())
    if isinstance(sketch, dfsketch.HllSketch | dfsketch.ThetaSketch):
        assert from_bytes(sketch.to_datasketches()).estimate() == sketch.estimate()
    if format is not None:
        assert from_bytes(sketch.to_bytes(format), format) == sketch
    return True


@pytest.mark.parametrize("has_checksum", [True, False])
def test_altered_fields_give_an_error_or_a_valid_sketch(has_checksum):
    seeds = (
        [sketch.to_bytes() for _, sketch in frozen.fresh_sketches()] if has_checksum else images()
    )
    rng, outcomes = random.Random(SEED), []
    for cell in seeds:
        original = from_bytes(cell)
        for _ in range(ROUNDS):
            data = reference.sealed(alter(cell[:-4], rng)) if has_checksum else alter(cell, rng)
            try:
                outcomes.append(exercise(data, original))
            except Exception as error:
                error.add_note(f"the bytes were {data.hex()}")
                raise
    assert 0.02 < np.mean(outcomes) < 0.9


@pytest.mark.parametrize("format", ["bigquery", "postgres"])
def test_altered_warehouse_images_give_an_error_or_a_valid_sketch(format):
    rng, outcomes = random.Random(SEED), []
    for image in warehouse_images(format):
        original = from_bytes(image, format)
        for data in (alter(image, rng) for _ in range(ROUNDS)):
            try:
                outcomes.append(exercise(data, original, format))
            except Exception as error:
                error.add_note(f"the bytes were {data.hex()}")
                raise
    assert 0.02 < np.mean(outcomes) < 0.9


def test_cut_bigquery_images_are_refused():
    for image in warehouse_images("bigquery"):
        for length in range(min(len(image), 200)):
            with pytest.raises(CorruptSketchError):
                from_bytes(image[:length], "bigquery")


@pytest.mark.parametrize(
    "template",
    [
        dfsketch.DistinctSketch(20),
        dfsketch.F2Sketch(2**24, 1),
        dfsketch.HllSketch(21),
        dfsketch.ThetaSketch(26),
        dfsketch.TurnstileSketch(16),
        dfsketch.TopSketch(2**20),
        dfsketch.BigQuerySketch(24),
        dfsketch.PostgresSketch(17),
        classic.SimpleCount(2**20),
        classic.LogLog(2**20),
        classic.AveragedMorris(2**20),
        classic.TugOfWar(2**20),
    ],
    ids=lambda template: type(template).__name__,
)
def test_small_cells_with_large_parameters_cost_little(template):
    column = pd.Series([template.to_bytes()] * 200)

    def work():
        merged = column.sketch.merge_with(column).sketch.cumulative()
        for name in ("subtract", "inner_product", "inner_product_bounds", "overlap"):
            with contextlib.suppress(TypeError):
                getattr(column.sketch, name)(merged)
        return merged.sketch.bounds()["upper"].sum()

    work()  # Compiling allocates too.
    tracemalloc.start()
    total, (_, peak) = work(), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert total == 0
    assert peak < 2**20


@pytest.mark.parametrize(
    "create",
    [
        lambda: dfsketch.DistinctSketch(21),
        lambda: dfsketch.DistinctSketch(3),
        lambda: dfsketch.DistinctSketch(seed=-1),
        lambda: dfsketch.F2Sketch(2**24, 2),
        lambda: dfsketch.F2Sketch(depth=64),
        lambda: dfsketch.MorrisCounter(1e-5),
        lambda: dfsketch.MorrisCounter(float("nan")),
        lambda: dfsketch.TurnstileSketch(17),
        lambda: dfsketch.HllSketch(22),
        lambda: dfsketch.TopSketch(0),
        lambda: dfsketch.BigQuerySketch(9),
        lambda: dfsketch.PostgresSketch(18),
        lambda: dfsketch.PostgresSketch(regwidth=8),
        lambda: dfsketch.PostgresSketch(seed=2**31),
        lambda: dfsketch.ThetaSketch(27),
        lambda: classic.TugOfWar(2**20 + 1),
        lambda: classic.AveragedMorris(0),
    ],
)
def test_limits(create):
    with pytest.raises(ValueError, match=r"between|at most"):
        create()


def test_the_limit_on_nesting():
    value = 1
    for _ in range(32):
        value = [value]
    assert dfsketch.DistinctSketch().update([value]).estimate() == 1
    endless = []
    endless += [endless, endless]
    for values in ([[value]], pa.array([[value]]), [endless]):
        with pytest.raises(ValueError, match="32 levels"):
            dfsketch.DistinctSketch().update(values)
