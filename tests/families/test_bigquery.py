"""`BigQuerySketch` against published bytes, and against zetasketch-py."""

import base64
import datetime as dt
import hashlib
import itertools
import random

import pandas as pd
import pyarrow as pa
import pytest
from zetasketch_py import HyperLogLogPlusPlus

import dfsketch
from dfsketch import BigQuerySketch, CorruptSketchError, IncompatibleSketchError, from_bytes
from dfsketch._base.spans import Spans
from dfsketch._hashing.fingerprint import fingerprints

WORDS = [f"v{number}" for number in range(10)]
# BigQuery's own output, as published in Flip-to/zetasketch-rs and FINNGEN/ROMOPAPI.
VECTORS = [
    ([0], 10, "CHAQARgCIAiCBwsQARgKIA8yA52FAQ=="),
    (range(10), 10, "CHAQChgCIAiCBxwQChgKIA8yFJkVxgr4A5pgrAGnG+wU3AOmI6kD"),
    ([0], 15, "CHAQARgCIAiCBwsQARgPIBQyA6KnIQ=="),
    (range(10), 15, "CHAQChgCIAiCByMQChgPIBQyG6OmBcHRApB+uIYY9irshAyId8PpCJZqkquYAQ=="),
    (WORDS[:2], 15, "CHAQAhgCIAuCBw8QAhgPIBQyB9fLIKznrAE="),
    (WORDS, 15, "CHAQChgCIAuCByYQChgPIBQyHsngDcTNDqnHAaHWAvm7C5Yh09kF+vEIt4ACmb6QAQ=="),
    (range(1, 6), 10, "CHAQBRgCIAiCBxIQBRgKIA8yCt8fkmTTHOwU3AM="),
    (range(6, 9), 10, "CHAQAxgCIAiCBw8QAxgKIA8yB5kVvg7buAE="),
]


def image(sketch):
    return sketch.to_bytes(format="bigquery")


def theirs(values, precision, sparse_precision=None):
    sparse_precision = min(precision + 5, 25) if sparse_precision is None else sparse_precision
    sketch = HyperLogLogPlusPlus(type(values[0]), precision, sparse_precision or None)
    for value in values:
        sketch.add(value)
    return sketch.to_bytes()


def test_the_published_hashes():
    wanted = {b"": 0x23AD7C904AA665E3, b"foo": 0xD0BCBFE261B36504}
    wanted |= {
        "Zürich".encode(): 0x27EFC00F7D2CE548,
        (42).to_bytes(8, "little"): 0x583B2B9DF8E0EB60,
    }
    for length, hashed in {
        7: 0xB2D8E57EFEAE8405,
        9: 0xC49CFC424234A56C,
        32: 0xF4BAA01146F6E9BC,
        33: 0x37E41E8655CC6567,
        64: 0xA1160A0F656C948F,
        65: 0x3419A73EB8CAADBD,
        129: 0x69784A431EE8B71E,
        200: 0x3BA5467D86E03C7C,
    }.items():
        wanted[bytes((37 * at + 11) % 256 for at in range(length))] = hashed
    assert fingerprints(Spans.of_bytes(*wanted)).tolist() == list(wanted.values())


@pytest.mark.parametrize(("values", "precision", "text"), VECTORS)
def test_the_published_sketches(values, precision, text):
    ours = BigQuerySketch(precision).update(values)
    assert base64.b64encode(image(ours)).decode() == text
    assert from_bytes(text, format="bigquery") == ours
    assert ours.estimate() == len(values)


def test_the_published_dense_and_empty_sketches():
    dense = image(BigQuerySketch(10).update(range(1000)))
    assert (len(dense), hashlib.sha256(dense).hexdigest()[:16]) == (1044, "729693c50a73bc55")
    no_strings = base64.b64decode("CHAQABgCIAuCBwYYCiAPMgA=")
    assert image(from_bytes(no_strings, "bigquery") | BigQuerySketch(10)) == no_strings
    # With no value there is no type, which the format allows.
    assert image(BigQuerySketch(10)) == no_strings.replace(b"\x20\x0b", b"")
    assert HyperLogLogPlusPlus.from_bytes(image(BigQuerySketch())).result() == 0


def test_the_corpus_from_java(public_data):
    lines = (public_data / "bigquery" / "golden_corpus.tsv").read_text().splitlines()
    assert len(lines) == 61
    for _, name, *texts, estimate in (line.split("\t") for line in lines):
        sketches = pd.Series(texts).sketch.from_bytes(format="bigquery")
        images = list(map(base64.b64decode, texts))
        assert sketches.sketch.to_bytes(format="bigquery").tolist() == images, name
        assert image(sketches[:2].sketch.merge()) == images[-1], name
        last = sketches.iloc[-1]
        is_dense = len(images[-1]) > 2**last.precision
        assert last.estimate() == pytest.approx(int(estimate), rel=0.015 * is_dense), name


@pytest.mark.parametrize("precision", [10, 13, 15, 21, 24])
@pytest.mark.parametrize("kind", [int, str, bytes])
def test_random_input(kind, precision):
    rng = random.Random(precision)
    make = {
        int: lambda: rng.randrange(-(2**63), 2**63) >> rng.randrange(64),
        str: lambda: rng.randbytes(rng.randrange(20)).decode("latin-1"),
        bytes: lambda: rng.randbytes(rng.randrange(300)),
    }[kind]
    for size in (1, 300, 5000, 40_000):
        values = [make() for _ in range(size)]
        assert image(BigQuerySketch(precision).update(values)) == theirs(values, precision)


def test_every_size_around_the_switch_to_registers():
    sizes = range(660, 740)
    images = [image(BigQuerySketch(10).update(range(size))) for size in sizes]
    wanted = [theirs(range(size), 10) for size in sizes]
    assert images == [image(from_bytes(own, "bigquery")) for own in wanted]
    # 702 values take exactly 768 bytes. Google's library now switches there; the port, after it.
    assert [
        size for size, *pair in zip(sizes, images, wanted, strict=True) if len(set(pair)) > 1
    ] == [702]
    assert len(images[0]) < 1024 < len(images[-1])


@pytest.mark.parametrize("sizes", list(itertools.product((30, 450, 9000), repeat=2)), ids=str)
def test_merges_of_other_precisions(sizes):
    for shapes in [
        ((15, 20), (10, 15)),
        ((10, 10), (12, 25)),
        ((11, 0), (12, 17)),
        ((10, 15),) * 2,
    ]:
        parts = [range(20 * at, 20 * at + size) for at, size in enumerate(sizes)]
        left, right = (
            from_bytes(theirs(v, *s), "bigquery") for v, s in zip(parts, shapes, strict=True)
        )
        lowest = map(min, *shapes)
        assert image(left | right) == image(right | left) == theirs([*parts[0], *parts[1]], *lowest)
        assert image(left.update(parts[1])) == theirs([*parts[0], *parts[1]], *shapes[0])


def test_fields_may_come_in_any_order_among_unknown_ones():
    usual = base64.b64decode(VECTORS[0][2])
    unknown = b"\x48\x05" + b"\x51" + bytes(8) + b"\x5a\x02ab" + b"\x65" + bytes(4)
    assert image(from_bytes(usual[8:] + unknown + usual[:8], "bigquery")) == usual
    for damaged, message in [
        (usual.replace(b"\x18\x02", b""), "encoding version"),
        (usual.replace(b"\x18\x0a", b"\x18\x1a"), "precisions"),
        (usual.replace(b"\x10\x01\x18\x0a", b"\x10\x02\x18\x0a"), "entries"),
        (usual.replace(b"\x32\x03", b"\x2a\x03"), "registers"),
        (usual + usual, "not an HLL_COUNT sketch"),
        (image(BigQuerySketch()).replace(b"\x10\x00", b"\x10\x05"), "entries"),
    ]:
        with pytest.raises(CorruptSketchError, match=message):
            from_bytes(damaged, "bigquery")


def test_value_types_must_agree():
    numbers, words = BigQuerySketch().update([1]), BigQuerySketch().update(["1"])
    assert words == BigQuerySketch().update([b"1"])
    for mix in (numbers.merge, numbers.overlap, lambda _: BigQuerySketch().update([1, "1"])):
        with pytest.raises(IncompatibleSketchError, match="INT64 and STRING"):
            mix(words)
    apart = pd.Series([1, "1"]).groupby([0, 1]).sketch.build(BigQuerySketch())
    assert apart.tolist() == [numbers, words]


def test_dtypes_that_bigquery_would_not_take():
    with_gap = pd.Series([1, None, 2])
    with pytest.raises(TypeError, match='floats="integer"'):
        BigQuerySketch().update(with_gap)
    vouched = dfsketch.merge([BigQuerySketch(floats="integer").update(with_gap), BigQuerySketch()])
    assert image(vouched) == image(BigQuerySketch().update(pa.array([1, 2], pa.uint8())))
    for values in ([1.5], [2**63]):
        with pytest.raises(ValueError, match="whole numbers"):
            vouched.update(pd.Series(values))
    for values in ([True], [dt.date.min], [(1, 2)], pa.array([1]).cast(pa.decimal128(19))):
        with pytest.raises(TypeError, match="cast them to 64-bit integers or to strings"):
            vouched.update(values)
