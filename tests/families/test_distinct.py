import numpy as np
import pandas as pd
import polars as pl
import pytest

import dfsketch
from dfsketch import DistinctSketch
from dfsketch._families.distinct.distinct_family import Distinct
from dfsketch._families.distinct.ultraloglog import tokenize
from dfsketch._states.family import UNWEIGHTED, Runs
from tests.support import reference


@pytest.mark.parametrize("precision", [4, 9, 14])
def test_bytes_match_the_plain_twin(precision):
    limit = 2**precision // 4
    for size in (0, 3, limit, limit + 1, 30_000):
        sketch = DistinctSketch(precision, seed=5).update(np.arange(size))
        assert sketch.to_bytes() == reference.distinct_cell(range(size), precision, seed=5)


@pytest.mark.parametrize("precision", [4, 10])
def test_shortcuts_for_long_columns_change_no_byte(precision):
    values = pd.Series(np.arange(700_000)).where(lambda number: number % 7 > 0)
    wanted = reference.distinct_cell(values.dropna().astype(int).tolist(), precision)
    assert values.sketch.distinct_sketch(precision=precision).to_bytes() == wanted
    assert (
        values.astype("category").sketch.distinct_sketch(precision=precision).to_bytes() == wanted
    )


@pytest.mark.parametrize("precision", range(4, 21))
def test_ranks_too_rare_for_random_values_reach_their_registers(precision):
    width, family = 64 - precision, Distinct(precision, 0)
    rests = [rest for bit in range(width) for rest in (2**bit - 1, 2**bit)] + [2**width - 1]
    hashes = np.array([5 << width | rest for rest in rests], np.uint64)
    tokens, rows = np.empty(len(hashes), np.uint32), np.arange(len(hashes))
    tokenize(hashes, tokens)
    by_runs, by_rows = family.new_arrays(len(rows)), family.new_arrays(len(rows))
    family.spread(Runs(tokens, UNWEIGHTED, np.arange(len(rows) + 1)), rows, by_runs.addresses)
    family.spread_rows(tokens, rows.astype(np.int32), by_rows.addresses)
    wanted = [4 * (width - rest.bit_length() + 1) for rest in rests]
    for arrays in (by_runs, by_rows):
        registers = arrays.pack()[0].reshape(len(rows), -1)
        assert registers[:, 5].tolist() == wanted
        assert np.count_nonzero(registers) == len(rows)


@pytest.mark.parametrize("dropna", [True, False])
def test_a_long_categorical_counts_only_the_labels_that_occur(dropna):
    labels = pl.Series(["unused", *["a", None, "b"] * 99_999]).cast(pl.Categorical)[1:]
    assert labels.sketch.distinct_sketch(dropna=dropna) == DistinctSketch().update(
        ["a", None, "b"], dropna=dropna
    )


def test_estimate_of_known_registers():
    assert reference.ultraloglog_estimate([13, 10, 248, 0, 0, 0, 0, 16]) == pytest.approx(7.900495)
    for size in (20, 300, 100_000):
        sketch = DistinctSketch(6).update(np.arange(size))
        wanted = reference.ultraloglog_estimate(sketch.to_bytes()[9:-4])
        assert sketch.estimate() == pytest.approx(wanted, rel=1e-9)


def test_small_inputs():
    assert (
        DistinctSketch().update([10, 20]) | pd.Series([10, None, 20]).sketch.distinct_sketch()
    ).estimate() == 2
    colours = [
        pd.Series([name], dtype="category").sketch.distinct_sketch() for name in ("red", "blue")
    ]
    assert dfsketch.merge(colours).estimate() == 2
    assert dfsketch.merge(DistinctSketch().update([4, 5, 6]) for _ in range(40)).estimate() == 3
    assert DistinctSketch().update("one value").estimate() == 1


@pytest.mark.parametrize("size", [3, 500, 5000, 400_000])
@pytest.mark.parametrize(("fine", "coarse"), [(20, 4), (14, 10), (11, 10)])
def test_precisions_merge_at_the_lower(fine, coarse, size):
    values = np.arange(size)
    merged = DistinctSketch(fine).update(values) | DistinctSketch(coarse).update([-1])
    assert merged == DistinctSketch(coarse).update(values).update([-1])


def test_an_empty_sketch_never_lowers_the_precision():
    assert (DistinctSketch(4) | DistinctSketch(14).update([1])).precision == 14


def test_mismatch_names_the_field_and_both_values():
    with pytest.raises(dfsketch.IncompatibleSketchError, match="seed: 1 and 2"):
        DistinctSketch(seed=1) | DistinctSketch(seed=2).update([1])


def test_bounds_allow_for_collisions():
    sketch = DistinctSketch(20).update(np.arange(250_000))
    lower, upper = sketch.bounds(0.999)
    assert lower < 250_000 <= upper < lower + 250


def test_refuses_weights():
    with pytest.raises(TypeError, match="no weights"):
        DistinctSketch().update([1], weights=[1])
