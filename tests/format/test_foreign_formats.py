"""`from_bytes` and `to_bytes` with a `format`, on what drivers and exports deliver."""

import base64

import pandas as pd
import pyarrow as pa
import pytest

import dfsketch
from dfsketch import CorruptSketchError, from_bytes

FAMILIES = {
    "bigquery": dfsketch.BigQuerySketch,
    "postgres": dfsketch.PostgresSketch,
    "datasketches": dfsketch.HllSketch,
}
ENCODINGS = {
    "bytes": bytes,
    "base64": lambda image: base64.b64encode(image).decode(),
    "hex": lambda image: "\\x" + image.hex(),
}


def images_of(format):
    sizes = (3, 0, 300, 50_000)
    return [FAMILIES[format]().update(map(str, range(size))).to_bytes(format) for size in sizes]


@pytest.mark.parametrize("encode", ENCODINGS.values(), ids=ENCODINGS)
@pytest.mark.parametrize("format", FAMILIES)
def test_columns(backend, format, encode):
    images = images_of(format)
    data = {"v": [None, *map(encode, images), encode(b"")[:0]]}
    cells = [None, *(from_bytes(encode(image), format).to_bytes() for image in images), None]
    assert backend.rows(data, lambda s, _: s.from_bytes(format=format)) == cells
    written = backend.rows({"v": cells}, lambda s, _: s.to_bytes(format=format))
    assert written == [None, *images, None]
    assert backend.rows({"v": cells}, lambda s, _: s.from_bytes()) == cells


@pytest.mark.parametrize("wrap", [memoryview, bytearray, *ENCODINGS.values()])
@pytest.mark.parametrize("missing", [None, float("nan"), pd.NA])
def test_python_objects(wrap, missing):
    image = images_of("postgres")[0]
    read = pd.Series([missing, wrap(image)], dtype=object).sketch.from_bytes(format="postgres")
    assert read.isna().tolist() == [True, False]
    assert read[1] == from_bytes(wrap(image), format="postgres") == from_bytes(image, "postgres")


@pytest.mark.parametrize("format", FAMILIES)
def test_columns_with_no_sketch(backend, format):
    for cells in (pa.array([], pa.string()), pa.array([None], pa.float64())):
        read = backend.rows({"v": cells}, lambda s, _: s.from_bytes(format=format))
        assert read == [None] * len(cells)


@pytest.mark.parametrize(("format", "text"), [("bigquery", "base64"), ("postgres", "hex")])
def test_errors_suggest_the_format(format, text):
    other = "bigquery" if format == "postgres" else "postgres"
    for image in images_of(format):
        for cell in (image, ENCODINGS[text](image)):
            column = pd.Series([cell])
            for read in (
                lambda cell=cell: from_bytes(cell),
                lambda cell=cell: from_bytes(cell, other),
                lambda column=column: column.astype("dfsketch"),
                column.sketch.estimate,
                column.sketch.from_bytes,
            ):
                with pytest.raises((CorruptSketchError, TypeError), match=f'format="{format}"'):
                    read()
    with pytest.raises(ValueError, match=r"from_bytes\(format="):
        dfsketch.rollup(pa.table({"v": images_of(format)}))


def test_what_is_refused():
    ours = dfsketch.DistinctSketch()
    for format in FAMILIES:
        with pytest.raises(TypeError, match=f"build .*{FAMILIES[format].__name__}"):
            ours.to_bytes(format)
        with pytest.raises(CorruptSketchError, match="leave `format` out"):
            from_bytes(ours.to_bytes(), format)
        with pytest.raises(CorruptSketchError, match="no bytes"):
            from_bytes(b"", format)
    with pytest.raises(ValueError, match="format must be"):
        ours.to_bytes("postgresql")
    for text in ("\\x118b7", "\\x118b7g", "118b7f"):
        with pytest.raises(CorruptSketchError, match=r"row 1: not \\x"):
            pd.Series(["\\x118b7f", text]).sketch.from_bytes(format="postgres")
