"""`aggregate` beside every peer's group-by."""

import pyarrow as pa

from benchmarks import data, peers
from benchmarks.harness import at_least, milliseconds, race

CONTENDERS = {"dfsketch": peers.aggregate, **peers.PEERS}
del CONTENDERS["pandas `nunique`"]  # It is never near, and has a table of its own.
KEYS = ("dense integer", "skewed integer", "sparse integer", "string", "date and string")
CASES = [
    *(("int64", kind) for kind in KEYS),
    ("IP strings", "dense integer"),
    ("dates", "dense integer"),
]


def _row(values, kind, groups):
    columns = data.keys(kind, groups)
    table, keys = pa.table({**columns, "v": data.values(values)}), list(columns)
    times, counts = {}, {}
    calls = {name: prepare(table, keys) for name, prepare in CONTENDERS.items()}
    for name, (seconds, result) in race(calls, budget=0.6, rounds=3).items():
        times[name], counts[name] = seconds, peers.counts(result, keys)
    errors = {name: peers.relative_error(counts[name], counts[peers.EXACT]) for name in counts}
    gain = min(times[name] for name in times if name != "dfsketch") / times["dfsketch"]
    return {
        "Values": values,
        "Keys": kind,
        "Groups": f"{groups:,}",
        **{name: f"{milliseconds(times[name])} ({errors[name]:.2%})" for name in times},
        "Speed-up on the fastest": at_least(gain, 2 if "integer" in kind or groups == 100 else 1),
    }


def aggregate():
    return [_row(values, kind, groups) for values, kind in CASES for groups in data.GROUP_COUNTS]
