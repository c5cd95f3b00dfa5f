"""The main cases in memory, in one table. `columns` and `groups` have many more."""

import polars as pl
import pyarrow as pa

from benchmarks import data, peers
from benchmarks.harness import at_least, milliseconds, race

_PANDAS = "pandas `nunique`"
# Each case's values, their number, its keys and its groups, and the target.
CASES = {
    "Integers": ("int64", data.ROWS, None, 1, 1),
    "Short strings": ("IP strings", data.ROWS, None, 1, 1),
    "Decimals": ("decimals", data.ROWS, None, 1, 1),
    "1 million integers": ("int64", 10**6, None, 1, 1),
    "1 million short strings": ("IP strings", 10**6, None, 1, 1),
    "Integers by 100 integers": ("int64", data.ROWS, "dense integer", 100, 2),
    "Integers by 100 strings": ("int64", data.ROWS, "string", 100, 2),
    "Integers by 100,000 integers": ("int64", data.ROWS, "dense integer", 100_000, 2),
    "Integers by 1 million integers": ("int64", data.ROWS, "dense integer", 10**6, 2),
}


def summary():
    rows = []
    for case, (values, size, kind, groups, target) in CASES.items():
        keys = data.keys(kind, groups) if kind else {}
        table = pa.table({**keys, "v": data.values(values, size)})
        ours = peers.aggregate(table, list(keys)) if keys else pl.Series(table["v"]).sketch.distinct
        calls = {"dfsketch": ours} | {
            name: prepare(table, list(keys))
            for name, prepare in peers.PEERS.items()
            if (name, values) != (_PANDAS, "decimals")  # It has them only as Python objects.
        }
        times = {name: seconds for name, (seconds, _) in race(calls).items()}
        gain = min(times[name] for name in times if name != "dfsketch") / times["dfsketch"]
        cells = {name: milliseconds(seconds) for name, seconds in times.items()}
        rows.append({"Distinct count of": case} | cells | {"Speed": at_least(gain, target)})
    return rows
