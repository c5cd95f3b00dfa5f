"""`aggregate` beside every peer's group-by."""

import pyarrow as pa

from benchmarks import data, peers
from benchmarks.harness import at_least, best_time, milliseconds

CASES = [
    *(
        ("int64", kind)
        for kind in ("dense integer", "skewed integer", "sparse integer", "string", "two-column")
    ),
    ("IP strings", "dense integer"),
]


def _row(values, kind, groups):
    columns = data.keys(kind, groups)
    table, keys = pa.table({**columns, "v": data.values(values)}), list(columns)
    times, counts = {}, {}
    for name, prepare in {"dfsketch": peers.aggregate, **peers.PEERS}.items():
        times[name], result = best_time(prepare(table, keys), budget=0.7)
        counts[name] = peers.counts(result, keys)
    errors = {name: peers.relative_error(counts[name], counts[peers.EXACT]) for name in counts}
    gain = min(times[name] for name in peers.PEERS) / times["dfsketch"]
    return {
        "Values": values,
        "Keys": kind,
        "Groups": f"{groups:,}",
        **{name: f"{milliseconds(times[name])} ({errors[name]:.2%})" for name in times},
        "Speed-up on the fastest": at_least(gain, 2 if "integer" in kind else 1),
    }


def aggregate():
    return [_row(values, kind, groups) for values, kind in CASES for groups in data.GROUP_COUNTS]
