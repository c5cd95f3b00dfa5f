"""Behaviour that every backend shares."""

import numpy as np
import pyarrow as pa
import pytest

import dfsketch
from tests.support import reference

DATA = {"k": [1, 2, 3, 3, 3], "v": ["u", None, "v", "w", "w"], "w": [2, 9, 1, 1, -3]}


def column(*sketches):
    return pa.array([sketch and sketch.to_bytes() for sketch in sketches], pa.binary())


def distinct(*values, precision=14):
    return dfsketch.DistinctSketch(precision).update(values)


def f2(text):
    return dfsketch.F2Sketch().update(list(text))


@pytest.mark.parametrize(
    ("call", "whole", "groups"),
    [
        (lambda s, _: s.distinct(), 3, [1, 0, 2]),
        (lambda s, _: s.distinct(dropna=False, precision=5, seed=3), 4, [1, 1, 2]),
        (lambda s, _: s.f2(), 6.0, [1.0, 0.0, 5.0]),
        (lambda s, col: s.f2(weights=col("w")), 9.0, [4.0, 0.0, 5.0]),
        (lambda s, _: s.f2(weights=2, dropna=False), 28.0, [4.0, 4.0, 20.0]),
        (lambda s, _: s.morris(seed=0), 4, [1, 0, 3]),
    ],
)
def test_reductions(backend, call, whole, groups):
    result = backend.whole(DATA, call)
    assert (result, type(result)) == (whole, type(whole))
    assert backend.grouped(DATA, call) == dict(enumerate(groups, 1))


def test_shortcuts_equal_templates(backend):
    for call, template in [
        (lambda s, _: s.distinct_sketch(precision=9), dfsketch.DistinctSketch(9)),
        (lambda s, _: s.f2_sketch(width=8, depth=2, seed=1), dfsketch.F2Sketch(8, 2, seed=1)),
        (lambda s, _: s.morris_sketch(error=0.3, seed=2), dfsketch.MorrisCounter(0.3, seed=2)),
    ]:
        assert backend.whole(DATA, call) == template.update(DATA["v"]).to_bytes()


def test_every_backend_gives_the_same_bytes(backend, case):
    keys = np.random.default_rng(0).permutation(np.repeat(np.arange(6), case.sizes()))
    values = np.arange(len(keys))
    data = {"k": keys, "v": pa.chunked_array([values[:9], values[9:]])}

    def build(sketch, _):
        return sketch.build(case.new())

    assert backend.whole(data, build) == case.of(values).to_bytes()
    wanted = {key: case.of(values[keys == key]).to_bytes() for key in range(1, 6)}
    assert backend.grouped(data, build) == wanted


def test_empty_input(backend):
    data = {"k": pa.array([], pa.int64()), "v": pa.array([], pa.binary())}
    assert backend.whole(data, lambda s, _: s.distinct()) == 0
    assert backend.whole(data, lambda s, _: s.merge()) is None
    for method in ("distinct", "f2_sketch", "morris", "merge"):
        assert backend.grouped(data, lambda s, _, name=method: getattr(s, name)()) == {}
    for method in ("hash", "estimate", "bounds"):
        assert backend.rows(data, lambda s, _, name=method: getattr(s, name)()) == []


def test_hash(backend):
    wanted = [value and reference.hash_value(value, 4) for value in DATA["v"]]
    assert backend.rows(DATA, lambda s, _: s.hash(4)) == wanted


def test_merge_skips_missing_cells(backend):
    data = {"k": [1, 1, 1, 2, 3], "v": column(distinct(1), None, distinct(2), None, distinct(3))}
    assert backend.whole(data, lambda s, _: s.merge()) == distinct(1, 2, 3).to_bytes()
    wanted = {1: distinct(1, 2).to_bytes(), 2: None, 3: distinct(3).to_bytes()}
    assert backend.grouped(data, lambda s, _: s.merge()) == wanted


def test_each_group_merges_in_its_own_family(backend):
    cells = column(
        distinct(1), distinct(2, precision=9), distinct(3), distinct(precision=4), f2("a")
    )
    merged = backend.grouped({"k": [1, 1, 2, 2, 3], "v": cells}, lambda s, _: s.merge())
    wanted = column(distinct(1, 2, precision=9), distinct(3), f2("a")).to_pylist()
    assert merged == dict(enumerate(wanted, 1))


def test_estimate_and_bounds(backend):
    large = distinct(*range(9999))
    data = {"v": column(f2("aab"), None, large)}
    assert backend.rows(data, lambda s, _: s.estimate()) == [5, None, large.estimate()]
    bounds = [tuple(row.values()) for row in backend.rows(data, lambda s, _: s.bounds(0.5))]
    assert bounds == [(5, 5), (None, None), large.bounds(0.5)]


def test_pairs_of_columns(backend):
    data = {"v": column(f2("aaab"), None, f2("a")), "o": column(f2("abbc"), f2("z"), None)}
    merged = column(f2("aaababbc"), f2("z"), f2("a")).to_pylist()
    assert backend.rows(data, lambda s, col: s.merge_with(col("o"))) == merged
    assert backend.rows(data, lambda s, col: s.inner_product(col("o"))) == [5, None, None]
    assert backend.rows(data, lambda s, _: s.inner_product(f2("a"))) == [3, None, 1]
    subtracted = column(f2("aab"), None, f2("")).to_pylist()
    assert backend.rows(data, lambda s, _: s.subtract(f2("a"))) == subtracted


def test_the_wrong_kind_of_column_says_what_to_call(backend):
    sketches = {"k": [1, 1], "v": column(None, distinct(1))}
    for run in (backend.whole, backend.grouped):
        with pytest.raises(TypeError, match=r"call merge\(\)"):
            run(sketches, lambda s, _: s.distinct())
        for values in (["a", "b"], [1, 2], [b"a", b"b"]):
            with pytest.raises((TypeError, dfsketch.CorruptSketchError), match="distinct_sketch"):
                run({"k": [1, 1], "v": values}, lambda s, _: s.merge())
    with pytest.raises(TypeError, match="not a linear"):
        backend.rows(sketches, lambda s, _: s.subtract(distinct(1)))


def test_bad_arguments(backend):
    with pytest.raises(ValueError, match="must be empty"):
        backend.whole(DATA, lambda s, _: s.build(distinct(1)))
    with pytest.raises(TypeError, match="no weights"):
        backend.whole(DATA, lambda s, col: s.distinct(weights=col("w")))
    with pytest.raises(ValueError, match="confidence"):
        backend.rows(DATA, lambda s, _: s.bounds(95))
