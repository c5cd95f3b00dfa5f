"""`PostgresSketch` against a real server."""

import datetime as dt
import io
import itertools
import uuid

import pandas as pd
import pyarrow as pa
import pytest

import dfsketch
from dfsketch import CorruptSketchError, IncompatibleSketchError, PostgresSketch, from_bytes

SETTINGS = [
    *((11, 5, -1, 1), (11, 5, 0, 1), (11, 5, 8, 1), (11, 5, -1, 0), (4, 5, 0, 0), (4, 1, -1, 1)),
    *((4, 3, 1, 1), (5, 2, 0, 1), (10, 4, 2, 1), (12, 6, 8192, 1), (17, 7, -1, 1), (14, 5, 256, 0)),
]


def scalar(server, query, *parameters):
    return server.execute(query, parameters or None).fetchone()[0]


def theirs(server, settings, start, stop):
    query = """select coalesce(
        hll_add_agg(hll_hash_bigint(n), {0}), hll_empty({0})) from generate_series({1}, {2}) n"""
    return scalar(server, query.format(", ".join(map(str, settings)), start, stop - 1))


def as_text(sketch):
    return "\\x" + sketch.to_bytes(format="postgres").hex()


def test_vectors_that_need_no_server():
    three = PostgresSketch(integers="bigint").update([1, 2, 3])
    assert as_text(three) == "\\x128b7fde0820a06c76c0a8004403b7fb05c44a5b3d5839b2488b0c"
    assert as_text(PostgresSketch()) == "\\x118b7f"
    full = PostgresSketch(4, 5, 0, False, integers="bigint").update(range(1, 101))
    assert as_text(full) == "\\x148400298680988119863288a2"


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_bytes_equal_the_servers_in_every_form(server, settings):
    for size in (0, 1, 2, 3, 8, 9, 160, 161, 257, 700, 800, 8192, 8193, 14_336, 14_337, 60_000):
        ours = PostgresSketch(*settings, integers="bigint").update(range(size))
        text = theirs(server, settings, 0, size)
        assert as_text(ours) == text
        read = from_bytes(text, format="postgres")
        assert (as_text(read), read.bounds()) == (text, ours.bounds())


def test_every_boundary_between_sparse_and_full(server):
    forms = set()
    for size in range(80):
        text = theirs(server, (6, 6, 2, 1), 0, size)
        assert as_text(PostgresSketch(6, 6, 2, integers="bigint").update(range(size))) == text
        forms.add(text[2:4])
    assert forms == {"11", "12", "13", "14"}


@pytest.mark.parametrize("seed", [0, 123, 2**31 - 1])
@pytest.mark.parametrize(
    ("kind", "function", "values"),
    [
        ("smallint", "smallint", [0, -1, 2**15 - 1, -(2**15)]),
        ("integer", "integer", [0, -1, 2**31 - 1, -(2**31)]),
        ("bigint", "bigint", [0, -1, 2**63 - 1, -(2**63)]),
        ("boolean", "boolean", [True, False]),
        ("text", "text", ["Zürich", *("x" * length for length in range(40))]),
        ("bytea", "bytea", [b"", b"\0\xff" * 9]),
        ("date", "any", [dt.date.min, dt.date(1999, 12, 31), dt.date(2024, 2, 29)]),
        ("uuid", "any", [uuid.UUID(int=2**100 + 1)]),
    ],
)
def test_each_hash_function(server, kind, function, values, seed):
    query = f"select hll_add_agg(hll_hash_{function}(v, {seed})) from unnest(%s::{kind}[]) v"
    ours = PostgresSketch(integers=kind if "int" in kind else None, seed=seed)
    assert as_text(ours.update([*values, None])) == scalar(server, query, [*values, None])


@pytest.mark.parametrize("settings", SETTINGS[:4], ids=str)
def test_sketches_unite_on_either_side(server, settings):
    for left, right in itertools.product((0, 5, 100, 400, 9000), repeat=2):
        remote = theirs(server, settings, 0, left)
        local = PostgresSketch(*settings, integers="bigint").update(range(3, 3 + right))
        there = scalar(server, "select %s::hll || %s::hll", remote, local.to_bytes("postgres"))
        assert as_text(from_bytes(remote, "postgres") | local) == there
        count = scalar(server, "select #%s::hll", there)
        assert from_bytes(there, "postgres").estimate() == pytest.approx(count, rel=0.02)


def test_a_table_goes_both_ways(server, flights):
    template = PostgresSketch()
    monthly = flights.groupby("month")["tailnum"].sketch.build(template)
    server.execute("create temporary table monthly (month integer, aircraft hll)")
    rows = [*monthly.sketch.to_bytes(format="postgres").items(), (13, None)]
    server.cursor().executemany("insert into monthly values (%s, %s::hll)", rows)
    tails = flights["tailnum"].dropna().unique().tolist()
    direct = scalar(server, "select hll_add_agg(hll_hash_text(v)) from unnest(%s::text[]) v", tails)
    assert scalar(server, "select hll_union_agg(aircraft) from monthly") == direct
    query = "select month, aircraft from monthly order by month"
    columns = [
        pd.Series(dict(server.execute(query, binary=binary).fetchall())) for binary in (False, True)
    ]
    for options, separator in (("csv", ","), ("", "\t")):
        with server.cursor().copy(f"copy ({query}) to stdout {options}") as copy:
            file = io.BytesIO(b"".join(copy))
        columns.append(
            pd.read_csv(file, sep=separator, header=None, index_col=0, na_values="\\N")[1]
        )
    for column in columns:
        read = column.sketch.from_bytes(format="postgres")
        assert read.isna().tolist() == [False] * 12 + [True]
        assert as_text(read.sketch.merge()) == direct


def test_hashes_that_sql_chose(server):
    numbers = [-(2**63), -1, 0, 1, 2048, 2**63 - 1]
    for threshold in (-1, 4):
        query = (
            f"select hll_add_agg(v::hll_hashval, 11, 5, {threshold}) from unnest(%s::bigint[]) v"
        )
        parts = [from_bytes(scalar(server, query, [n]), "postgres") for n in numbers]
        assert as_text(dfsketch.merge(parts + parts)) == scalar(server, query, numbers)


def test_a_connection_may_move_the_sparse_boundary(server):
    usual = theirs(server, (11, 5, -1, 1), 0, 2000)
    server.execute("select hll_set_max_sparse(2048)")
    moved = theirs(server, (11, 5, -1, 1), 0, 2000)
    server.execute("select hll_set_max_sparse(-1)")
    assert (moved[:4], as_text(from_bytes(moved, "postgres"))) == ("\\x13", usual)


def test_more_hashes_than_the_threshold_become_registers():
    listed = PostgresSketch(expthresh=8, integers="bigint").update(range(5)).to_bytes("postgres")
    read = from_bytes(listed[:2] + b"\x42" + listed[3:], "postgres")
    assert as_text(read) == as_text(PostgresSketch(expthresh=2, integers="bigint").update(range(5)))


def test_a_value_that_sets_no_register_still_compares():
    many = PostgresSketch().update(map(str, range(999)))
    assert PostgresSketch().update("").overlap(many)[:2] == (0, 1)


@pytest.mark.parametrize("kind", [pa.int16(), pa.date32(), pa.bool_(), pa.float64()])
def test_shortcuts_for_long_columns_change_no_byte(kind):
    few = pa.array([None, *range(-50, 50)], pa.int32()).cast(kind)
    template, long = PostgresSketch(integers="smallint"), pa.concat_arrays([few] * 5000)
    for column in (long, long.dictionary_encode()):
        assert template.copy().update(column) == template.copy().update(few)


def test_integers_need_their_width():
    with_gap = pd.Series([1, None, 2])
    for values in ([1], with_gap):
        with pytest.raises(TypeError, match='integers="smallint", "integer" or "bigint"'):
            PostgresSketch().update(values)
    template = PostgresSketch(integers="integer")
    assert with_gap.sketch.build(template) == template.copy().update(pa.array([1, 2], pa.int8()))
    assert PostgresSketch().update(pd.Series([float("nan")])) == PostgresSketch()
    for values, message in (([1.5], "whole numbers"), ([2**31], "out of range for integer")):
        with pytest.raises(ValueError, match=message):
            template.update(values)
    for values in ([dt.datetime(2024, 1, 1)], [(1, 2)], pa.array([1]).cast(pa.decimal128(19))):
        with pytest.raises(TypeError, match="cast them to"):
            template.update(values)


def test_settings_must_agree():
    ours = PostgresSketch(integers="bigint", seed=1).update([1])
    read = from_bytes(ours.to_bytes("postgres"), "postgres")
    assert (read.integers, read.seed, read | ours) == (None, None, ours)
    for name, value in zip(
        ("log2m", "regwidth", "expthresh", "sparseon", "seed"), (12, 4, 0, 0, 2), strict=True
    ):
        with pytest.raises(IncompatibleSketchError, match=name):
            ours | PostgresSketch(**{"seed": 1, name: value})
    with pytest.raises(IncompatibleSketchError, match="integers"):
        ours | PostgresSketch(integers="integer", seed=1)
    for options in ({"expthresh": 3}, {"integers": "int"}, {"sparseon": "no"}):
        with pytest.raises(ValueError, match=next(iter(options))):
            PostgresSketch(**options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("108b7f", "undefined"),
        ("218b7f", "storage version 1"),
        ("118b7f00", "length"),
        ("128b7f00", "length"),
        ("148b7f00", "length"),
        ("11927f", "log2m"),
        ("118bff", "sparseon"),
        ("128b7f" + "00" * 16, "out of order"),
        ("138b4061811504", "registers"),
    ],
)
def test_what_is_refused(text, message):
    with pytest.raises(CorruptSketchError, match=f"row 1: .*{message}"):
        pd.Series([None, bytes.fromhex(text)]).sketch.from_bytes(format="postgres")


def test_hex_without_its_prefix():
    sketch = PostgresSketch().update(list("abc"))
    digits = sketch.to_bytes("postgres").hex()
    for text in (digits, digits.upper()):
        assert dfsketch.from_bytes(text, format="postgres").estimate() == 3
