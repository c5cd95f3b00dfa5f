"""What every family promises, on empty, small, threshold and full states."""

import copy
import functools
import itertools
import operator
import pickle

import numpy as np
import pytest

import dfsketch
from tests.support.families import FAMILIES


def test_empty(case):
    for empty in (case.new(), case.of([]), case.of([None])):
        assert (empty.estimate(), empty.bounds(), empty) == (0, (0, 0), case.new())


def test_the_empty_sketch_is_the_identity(case):
    for size in case.sizes():
        sketch = case.of(range(size))
        assert sketch.merge(case.new()) == case.new().merge(sketch) == sketch.merge() == sketch


def test_merging_equals_one_pass(case):
    for left, right in itertools.product(case.sizes(), repeat=2):
        first, second = np.arange(left), np.arange(right) + left // 2
        a, b = case.of(first), case.of(second)
        both = np.concatenate([first, second])
        assert a.merge(b) == b.merge(a)
        case.assert_describes(a.merge(b), both)
        assert (a, b) == (case.of(first), case.of(second))
        case.assert_describes(a.update(second), both)


def test_any_split_order_and_bracketing(case):
    rng = np.random.default_rng(0)
    for size in case.sizes():
        values = rng.permutation(np.repeat(np.arange(size), 2))
        parts = [
            case.of(part) for part in np.split(values, np.sort(rng.integers(0, 2 * size + 1, 6)))
        ]
        for merged in (
            dfsketch.merge(parts),
            functools.reduce(lambda a, b: a.merge(b), parts),
            functools.reduce(lambda a, b: b.merge(a), reversed(parts)),
        ):
            case.assert_describes(merged, values)


def test_operators_say_what_a_merge_means(case):
    mine, other = (operator.or_, operator.add)[:: 1 if case.is_set else -1]
    for size in case.sizes()[1:]:
        sketch = case.of(range(size))
        assert mine(sketch, sketch) == sketch.merge(sketch)
        assert (sketch.merge(sketch) == sketch) == (case.is_set and not case.counts_rows)
        assert not case.is_set or sketch.merge(sketch).estimate() == sketch.estimate()
        with pytest.raises(TypeError):
            other(sketch, sketch)


@pytest.mark.parametrize("name", [name for name, case in FAMILIES.items() if case.is_linear])
def test_subtraction_undoes_addition(name):
    case = FAMILIES[name]
    for left, right in itertools.product(case.sizes(), repeat=2):
        a, b = case.of(range(left)), case.of(range(5, 5 + right))
        assert a - a == case.new()
        assert ((a + b) - b - a).estimate() == 0
        assert (a + b).update(range(5, 5 + right), weights=-1) == (a + b) - b


def test_round_trips(case):
    for size in case.sizes():
        sketch = case.of(range(size))
        for twin in (
            dfsketch.from_bytes(memoryview(sketch.to_bytes())),
            dfsketch.from_text(sketch.to_text()),
            pickle.loads(pickle.dumps(sketch)),
            copy.deepcopy(sketch),
            sketch.copy(),
        ):
            assert type(twin) is type(sketch)
            assert twin == sketch
            twin.update(range(10**4, 10**5, 7))
            assert twin != sketch


def test_numbers_and_repr(case):
    for size in case.sizes():
        sketch = case.of(range(size))
        (lower, upper), wider = sketch.bounds(), sketch.bounds(0.999)
        assert 0 <= wider[0] <= lower <= float(sketch) <= upper <= wider[1]
        assert int(sketch) == round(sketch.estimate())
        assert repr(sketch).isascii()
        assert repr(sketch).startswith(f"{type(sketch).__name__}(~{int(sketch):,}")


def test_families_do_not_mix(case):
    for other in FAMILIES.values():
        if type(other.new()) is not type(case.new()):
            names = f"{type(case.new()).__name__} and {type(other.new()).__name__}"
            with pytest.raises(dfsketch.IncompatibleSketchError, match=names):
                case.of([1]).merge(other.new())


@pytest.mark.parametrize(
    "bad", [{"values": [1, object()]}, {"values": [1, 2], "weights": [1, 0.5]}]
)
def test_a_failed_update_changes_nothing(case, bad):
    sketch = case.of([7])
    with pytest.raises((TypeError, ValueError)):
        sketch.update(**bad)
    assert sketch == case.of([7])


def test_merge_takes_bytes_and_skips_missing(case):
    sketch = case.of([1])
    assert dfsketch.merge(iter([None, sketch.to_bytes(), float("nan"), case.new()])) == sketch
    for nothing in ([], [None]):
        with pytest.raises(ValueError, match="no sketch"):
            dfsketch.merge(nothing)


@pytest.mark.parametrize(
    ("empty", "settings"),
    [
        (dfsketch.PostgresSketch(integers="integer", seed=7), {"integers": "integer", "seed": 7}),
        (dfsketch.BigQuerySketch(10, floats="integer"), {"floats": "integer"}),
        (dfsketch.HllSketch(floats="double"), {"floats": "double"}),
        (dfsketch.ThetaSketch(floats="integer"), {"floats": "integer"}),
    ],
    ids=["postgres", "bigquery", "hll", "theta"],
)
def test_an_empty_sketch_passes_on_how_it_hashes(empty, settings):
    system = {"PostgresSketch": "postgres", "BigQuerySketch": "bigquery"}.get(
        type(empty).__name__, "datasketches"
    )
    built = empty.copy().update([1, 2])
    imported = dfsketch.from_bytes(built.to_bytes(system), format=system)
    for merged in (empty | imported, imported | empty, dfsketch.merge([imported, None, empty])):
        assert {name: getattr(merged, name) for name in settings} == settings
        assert merged == built
