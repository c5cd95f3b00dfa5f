"""Exchange with Apache DataSketches: its Python package, and its cross-language test files."""

import datetime as dt
import re
import struct

import datasketches as ds
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import dfsketch
from dfsketch import CorruptSketchError, HllSketch, ThetaSketch, from_bytes
from tests.frames.test_accessor import column
from tests.states.test_accuracy import trials

VALUES = {
    "integers": lambda n: [7919 * i - 5 for i in range(n)],
    "doubles": lambda n: [-0.0, *(i / 4 for i in range(1, n))][:n],
    "strings": lambda n: [f"é{i}" * (i % 11) + "x" * (i % 17) for i in range(n)],
}
HLL_TYPES = [ds.tgt_hll_type.HLL_4, ds.tgt_hll_type.HLL_6, ds.tgt_hll_type.HLL_8]


def theirs(sketch, values):
    for value in values:
        sketch.update(value)
    return sketch


def theta(values, lg_k=12):
    return ThetaSketch(lg_k).update(values)


@pytest.mark.parametrize("kind", VALUES)
@pytest.mark.parametrize(
    ("lg_k", "size"),
    [(4, 7), (4, 8), (8, 60_000), *((12, n) for n in (0, 1, 7, 8, 384, 385, 20_000))],
)
def test_hll_in_both_directions(kind, lg_k, size):
    values = VALUES[kind](size)
    ours = HllSketch(lg_k, floats="double").update(values)
    for hll_type in HLL_TYPES:
        built = theirs(ds.hll_sketch(lg_k, hll_type), values)
        for image in (built.serialize_compact(), built.serialize_updatable()):
            assert from_bytes(image).to_datasketches() == ours.to_datasketches()
            assert (ours | from_bytes(image)).estimate() == ours.estimate()
    exported, union = ds.hll_sketch.deserialize(ours.to_datasketches()), ds.hll_union(lg_k)
    union.update(exported)
    union.update(built)
    assert union.get_estimate() == pytest.approx(exported.get_estimate())
    assert exported.get_estimate() == pytest.approx(ours.estimate(), rel=0.6 / 2 ** (lg_k / 2))
    assert from_bytes(union.get_result().serialize_compact()).estimate() == ours.estimate()


@pytest.mark.parametrize("lg_k", range(4, 22))
def test_updatable_hll_4_of_every_size(lg_k):
    built = theirs(ds.hll_sketch(lg_k, HLL_TYPES[0], True), [1, 2])
    registers = np.frombuffer(from_bytes(built.serialize_updatable()).to_datasketches()[40:], "u1")
    assert (len(registers), np.count_nonzero(registers)) == (2**lg_k, 2)


def test_hll_4_exceptions():
    candidates = np.arange(3_000_000)
    registers = np.frombuffer(HllSketch(4).update(candidates).to_datasketches()[40:], np.uint8)
    assert registers.max() >= 20
    blocks = pd.Series(candidates).groupby(candidates // 300).sketch.build(HllSketch(4))
    block = np.argmax([max(image[40:]) for image in blocks.sketch.to_datasketches()])
    built = theirs(ds.hll_sketch(4, HLL_TYPES[0]), range(300 * block, 300 * block + 300))
    assert struct.unpack_from("<I", built.serialize_compact(), 36)[0] > 0
    for image in (built.serialize_compact(), built.serialize_updatable()):
        assert from_bytes(image) == blocks[block]


@pytest.mark.parametrize("kind", VALUES)
@pytest.mark.parametrize("size", [0, 1, 2, 4096, 7000, 30_000])
def test_theta_in_both_directions(kind, size):
    values = VALUES[kind](size)
    ours, built = (
        ThetaSketch(floats="double").update(values),
        theirs(ds.update_theta_sketch(), values),
    )
    images = [
        built.compact(ordered).serialize(packed)
        for ordered in (True, False)
        for packed in (True, False)
    ]
    for image in images:
        assert from_bytes(image).estimate() == pytest.approx(built.get_estimate())
        assert (ours | from_bytes(image)).to_datasketches() == ours.to_datasketches()
    union = ds.theta_union()
    union.update(ds.compact_theta_sketch.deserialize(ours.to_datasketches()))
    union.update(built)
    assert union.get_result().get_estimate() == pytest.approx(ours.estimate())
    built.trim()
    assert ours.to_datasketches() == built.compact().serialize()


def test_every_cross_language_file(public_data):
    paths = [p for p in (public_data / "datasketches").glob("*/*.sk") if p.parent.name != "legacy"]
    assert len(paths) == 117
    for path in paths:
        sketch, size = from_bytes(path.read_bytes()), re.search(r"_n(\d+)_", path.name)
        if size is None:
            assert sketch.estimate() == 0 < sketch.bounds()[1]
        elif path.name.startswith("hll"):
            assert sketch == HllSketch().update(np.arange(int(size[1])))
        else:
            everything = theta(np.arange(int(size[1])), 20)
            assert (everything & sketch).to_datasketches() == sketch.to_datasketches()
            assert (everything - sketch).estimate() == 0


def test_legacy_files_are_refused_by_version(public_data):
    for path in sorted((public_data / "datasketches" / "legacy").iterdir()):
        with pytest.raises(
            CorruptSketchError, match=f"Theta sketch of serial version {path.stem[-1]}"
        ):
            from_bytes(path.read_bytes())


def test_other_families_and_seeds_are_refused_by_name():
    for image, name in [
        (theirs(ds.cpc_sketch(), [1]).serialize(), "CPC"),
        (theirs(ds.kll_floats_sketch(), [1.0]).serialize(), "KLL"),
        (theirs(ds.update_theta_sketch(seed=1), [1]).compact().serialize(), "seed"),
    ]:
        with pytest.raises(CorruptSketchError, match=name):
            from_bytes(image)


def test_columns_of_images_just_work(backend):
    images = [
        theirs(ds.hll_sketch(12), values).serialize_updatable() for values in ([1, 2], [2, 3])
    ]
    data = {"k": [1, 1, 1, 1], "v": [None, images[0], HllSketch().update(9).to_bytes(), images[1]]}
    assert backend.rows(data, lambda s, _: s.estimate()) == [None, 2, 1, 2]
    assert backend.grouped(data, lambda s, _: s.merge()) == {
        1: HllSketch().update([1, 2, 3, 9]).to_bytes()
    }
    exported = backend.rows(data, lambda s, _: s.to_datasketches())
    assert [
        image and round(ds.hll_sketch.deserialize(image).get_estimate()) for image in exported
    ] == [None, 2, 1, 2]
    assert dfsketch.rollup(pa.table(data), estimate=True).to_pydict() == {"v": [4]}
    with pytest.raises(TypeError, match="sketches already"):
        backend.whole(data, lambda s, _: s.distinct())


def test_sizes_reconcile_without_silent_loss():
    large = from_bytes(theirs(ds.update_theta_sketch(16), range(50_000)).compact().serialize())
    assert large.lg_k == 16
    assert (large | theta([-1], 5)).bounds() == (50_001, 50_001)
    assert HllSketch(12).update(range(9999)) | HllSketch(7).update([1]) == HllSketch(7).update(
        range(9999)
    )


@pytest.mark.parametrize("family", [HllSketch, ThetaSketch])
def test_rules_for_values(family):
    def image(values, floats=None):
        return family(floats=floats).update(values).to_datasketches()

    with pytest.raises(TypeError, match='floats="integer"'):
        image(pd.Series([1, None]))
    assert image(pd.Series([1, None]), "integer") == image(np.int8([1])) != image([1.0], "double")
    assert image(["", None, "a", b"a"]) == image(pd.Series(["a"], dtype="category"))
    with pytest.raises(ValueError, match=r"1\.5"):
        image([1.5], "integer")
    for unsupported in ([True], [dt.date.min], pa.array([dt.date.min]), [(1, 2)], [2**70]):
        with pytest.raises(TypeError, match="cast them"):
            image(unsupported)
    with pytest.raises(dfsketch.IncompatibleSketchError, match="'double' and 'integer'"):
        family(floats="double") | family(floats="integer")
    with pytest.raises(ValueError, match="dropna"):
        family().update([1], dropna=False)


def test_other_families_say_which_to_build():
    with pytest.raises(TypeError, match="HllSketch or a ThetaSketch"):
        dfsketch.DistinctSketch().to_datasketches()


@pytest.mark.parametrize(
    ("left", "right"), [(0, 9000), (9000, 0), (30, 40), (20_000, 9000), (50, 90_000)]
)
def test_set_operations_match_theirs(left, right):
    a, b = theta(np.arange(left)), theta(np.arange(right) + left // 2)
    their_a, their_b = (ds.compact_theta_sketch.deserialize(s.to_datasketches()) for s in (a, b))
    both = ds.theta_intersection()
    both.update(their_a)
    both.update(their_b)
    assert (a & b).to_datasketches() == both.get_result().serialize()
    assert (a - b).to_datasketches() == ds.theta_a_not_b().compute(their_a, their_b).serialize()
    assert a.jaccard(b) == pytest.approx(ds.theta_jaccard_similarity.jaccard(their_a, their_b)[1])


def test_set_operations_on_columns(backend):
    data = {"v": column(theta([1, 2, 3]), None), "o": column(theta([3, 4]), theta([1]))}
    assert backend.rows(data, lambda s, col: s.intersect(col("o"))) == [theta([3]).to_bytes(), None]
    assert backend.rows(data, lambda s, _: s.difference(theta([1]))) == [
        theta([2, 3]).to_bytes(),
        None,
    ]
    with pytest.raises(TypeError, match="ThetaSketch"):
        backend.rows({"v": column(HllSketch())}, lambda s, _: s.intersect(HllSketch()))


@pytest.mark.parametrize("overlap", [0, 1, 10, 40, 400])
def test_bounds_hold_for_small_overlaps(overlap):
    whole = trials(ThetaSketch(7), 3000, 1000)
    values = pd.Series(np.arange(3000 * 1000) + 10**12 * 3000)
    shifted = values.where(np.arange(len(values)) % 3000 < overlap, -values)
    other = shifted.groupby(np.arange(len(values)) // 3000).sketch.build(ThetaSketch(7))
    bounds = whole.sketch.intersect(other).sketch.bounds()
    assert ((bounds.lower <= overlap) & (overlap <= bounds.upper)).mean() >= 0.94
    assert (bounds.upper - bounds.lower).mean() < 120 + overlap * 1.5


def test_javas_empty_theta_image_without_its_flag():
    assert dfsketch.from_bytes(bytes.fromhex("01 03 03 00 00 0a 00 00")) == dfsketch.ThetaSketch()
