"""Whole columns."""

import functools

import datasketches
import pandas as pd
import polars as pl
import pyarrow as pa

import dfsketch
from benchmarks import data, peers
from benchmarks.harness import at_least, best_time, milliseconds, race

KINDS = ("int64", "int64, 10% null", "IP strings", "URLs", "categorical", "object strings")
OURS = ("dfsketch, pandas", "dfsketch, Polars Series", "dfsketch, Polars expression")


def _contenders(kind):
    column = data.values(kind)
    table = pa.table({"v": column})
    if kind == "object strings":  # Only pandas holds these.
        series = table["v"].to_pandas().astype(object)
        yield OURS[0], series.sketch.distinct
        yield "pandas `nunique`", series.nunique
        return
    frame = pl.from_arrow(table)
    yield OURS[0], table["v"].to_pandas().sketch.distinct
    yield OURS[1], frame["v"].sketch.distinct
    yield OURS[2], lambda: frame.select(pl.col("v").sketch.distinct())
    for name, prepare in peers.PEERS.items():
        if (name, kind) != ("DataFusion", "categorical"):  # It refuses dictionaries.
            yield name, prepare(table, [])
    values = column.drop_null().to_pylist()
    yield (
        "`datasketches`",
        lambda: peers.datasketches_loop(datasketches.hll_sketch(14, datasketches.HLL_8), values),
    )
    stored = [buffer for buffer in column.buffers() if buffer]
    yield "Reading the Arrow buffers", lambda: data.read_through(stored)


def distinct():
    rows, times = {}, {}
    for kind in KINDS:
        exact = pl.Series(data.values(kind)).drop_nulls().n_unique()
        for name, (seconds, result) in race(dict(_contenders(kind))).items():
            times[kind, name] = seconds
            error = (
                ""
                if result is None
                else f" ({peers.relative_error(peers.counts(result), exact):.2%})"
            )
            rows.setdefault(name, {"ms (error)": name})[kind] = (
                milliseconds(times[kind, name]) + error
            )
    for ours in OURS:
        targets = dict.fromkeys(KINDS[:-1], 1.5)
        targets |= {"int64": 2} if ours == OURS[2] else {"int64": 4, "IP strings": 2.5}
        label = f"Speed-up of {ours} on `approx_n_unique`"
        rows[label] = {"ms (error)": label} | {
            kind: at_least(times[kind, peers.APPROXIMATE] / times[kind, ours], target)
            for kind, target in targets.items()
        }
        label = f"Speed-up of {ours} on DataFusion"
        if ours != OURS[2]:
            rows[label] = {"ms (error)": label} | {
                kind: at_least(times[kind, "DataFusion"] / times[kind, ours], target)
                for kind, target in (("int64", 2.5), ("IP strings", 1))
            }
    return list(rows.values())


FLAT_DTYPES = {
    "Int16": lambda n: (n % 30_000).cast(pl.Int16),
    "Int32": lambda n: (n % 2**31).cast(pl.Int32),
    "Int64": lambda n: n,
    "Float64": lambda n: n / 7,
    "Decimal": lambda n: (n.cast(pl.Decimal(15, 2)) / 100).cast(pl.Decimal(15, 2)),
    "Date": lambda n: (n % 10**5).cast(pl.Date),
    "Datetime": lambda n: n.cast(pl.Datetime("us")),
    "String": lambda n: n.cast(pl.String),
    "Boolean": lambda n: n % 2 == 0,
}


def dtypes():
    rows = {name: {"Dtype": name} for name in FLAT_DTYPES}
    for size, label, target in ((10**7, "10M", 1.5), (10**6, "1M", 1.3), (10**5, "100k", 1)):
        many = pl.Series("v", data.identifiers(size))
        for shape, values in {"few": many % 3000, "many": many, "sorted": many.sort()}.items():
            for name, convert in FLAT_DTYPES.items():
                frame = convert(values).to_frame()
                count = functools.partial(frame.select, pl.col("v").approx_n_unique())
                times = race({"ours": frame["v"].sketch.distinct, "theirs": count}, 0.2, 2)
                gain = times["theirs"][0] / times["ours"][0]
                rows[name][f"{label} {shape}"] = at_least(gain, 1 if name == "Decimal" else target)
    return list(rows.values())


def objects():
    numbers = data.identifiers(10**6)
    cents = pl.Series(numbers).cast(pl.Decimal(15, 2))
    columns = {
        "Dates from `.dt.date`": pd.to_datetime(pd.Series(numbers % 2500), unit="D").dt.date,
        "Decimals, many": pd.Series((cents / 100).to_list()),
        "Decimals, few": pd.Series((cents % 3000 / 100).to_list()),
        "Pairs, many": pd.Series([(number % 997, str(number)) for number in numbers.tolist()]),
        "Pairs, few": pd.Series([(number % 97, number % 7) for number in numbers.tolist()]),
        "Integers": pd.Series(numbers).astype(object),
    }
    rows = []
    for name, series in columns.items():
        (ours, _), (exact, _) = race({0: series.sketch.distinct, 1: series.nunique}, 1, 2).values()
        times = {"dfsketch, ms": milliseconds(ours), "`nunique`, ms": milliseconds(exact)}
        rows.append({"Objects": name} | times | {"Speed-up": at_least(exact / ours, 0.5)})
    return rows


def other_families():
    integers = data.values("int64")
    series, values = pl.Series("v", integers), integers.to_pylist()
    exact = series.to_frame().group_by("v").len
    cases = [
        (
            "F2",
            series.sketch.f2,
            "Polars, exact",
            lambda: (exact()["len"].cast(pl.Int64) ** 2).sum(),
            20,
        ),
        *(
            (
                f"`{ours.__name__}`",
                lambda ours=ours: ours().update(series).estimate(),
                "`datasketches`",
                lambda new=new: peers.datasketches_loop(new(), values),
                20,
            )
            for ours, new in (
                (dfsketch.HllSketch, lambda: datasketches.hll_sketch(12, datasketches.HLL_8)),
                (dfsketch.ThetaSketch, datasketches.update_theta_sketch),
            )
        ),
    ]
    rows = []
    for name, ours, peer, theirs, target in cases:
        (our_time, found), (their_time, wanted) = best_time(ours), best_time(theirs)
        rows.append(
            {
                "Sketch": name,
                "dfsketch, ms": milliseconds(our_time),
                "Peer": peer,
                "Peer, ms": milliseconds(their_time),
                "Difference": f"{found / wanted - 1:+.2%}",
                "Speed-up": at_least(their_time / our_time, target),
            }
        )
    return rows
