"""What the stored fixtures hold. `python -m tests.support.frozen` only ever adds entries."""

import datetime as dt
import json
import uuid
from decimal import Decimal
from pathlib import Path

import pandas as pd

import dfsketch
from dfsketch import classic
from tests.support.families import FAMILIES

PATH = Path(__file__).parents[1] / "fixtures" / "format_1.json"
MOMENT = dt.datetime(2024, 2, 29, 12, 30, 1, 5)
KINDS = {
    "integers": [0, -1, True, 2**63, -(2**200)],
    "floats": [0.1, float("inf"), 1e300],
    "decimals": [Decimal("1.50"), Decimal("-1e-30")],
    "text": ["", "é", "x" * 5, "x" * 12, "x" * 100, "x" * 200, "x" * 2000],
    "bytes": [b"", b"\0", uuid.UUID(int=1)],
    "naive instants": [MOMENT, dt.date.min, pd.Timestamp(1)],
    "zoned instants": [MOMENT.replace(tzinfo=dt.UTC)],
    "durations": [dt.timedelta(days=-1), dt.timedelta.max],
    "times of day": [MOMENT.time()],
    "periods": [pd.Period("2024", unit) for unit in ("Y", "Q", "M", "W", "D", "h", "min", "s")],
    "intervals": [pd.Interval(0, 1.5, "both")],
    "nested": [(1, "a"), [[], [None]], {"a": 1}],
    "missing": [None],
}
KEPT = {
    **{name: KINDS[name] for name in ("integers", "floats", "decimals", "zoned instants")},
    "strings": ["", "é", b"\0", None],
    "booleans": [False, True],
    "times": [dt.date.min, MOMENT, pd.Timestamp(1), dt.timedelta(days=-1), MOMENT.time()],
    "rows": [(1, ("a", None)), (2, ("b", 0.5))],
}
HASHES = [
    classic.AffineHash(28, 16, 101),
    classic.PolynomialHash([1, 2, 3, 4]),
    classic.BitMatrixHash([[1, 0], [1, 1]], [0, 1]),
    classic.TableHash({1: 4, 2: 3, -3: 8}, 10),
]


def fresh_sketches():
    for name, case in FAMILIES.items():
        for size in (0, 3, case.threshold, case.threshold + 1, 20 * case.threshold):
            yield f"{name} of {size}", case.of(range(size))
    for name, values in KINDS.items():
        # An F2 sketch keeps all 64 bits of each hash.
        yield name, dfsketch.F2Sketch(seed=1).update(values, dropna=False)
    for family in (dfsketch.HllSketch, dfsketch.ThetaSketch):
        values = [-1, 1.5, "é" * 20, b"\0"]
        yield f"{family.__name__} of each kind", family(floats="double").update(values)
    for family in (dfsketch.BigQuerySketch, dfsketch.PostgresSketch):
        yield f"{family.__name__} of text", family().update([*KINDS["text"], "x" * 40, b"\0"])
    others = dfsketch.PostgresSketch(17, 7, 8, False, integers="smallint", seed=5)
    yield "PostgresSketch of each kind", others.update([-1, MOMENT.date()]).update([True])
    for name, values in KEPT.items():
        yield f"TopSketch of {name}", dfsketch.TopSketch().update(values, dropna=False)
    for function in HASHES:
        yield type(function).__name__, classic.SimpleCount(hash=function).update([1, 2])
    for family in (dfsketch.DistinctSketch, dfsketch.F2Sketch, dfsketch.TurnstileSketch):
        yield f"default {family.__name__}", family().update(["a", "b", "a"])


if __name__ == "__main__":
    stored = json.loads(PATH.read_text()) if PATH.exists() else {}
    for name, sketch in fresh_sketches():
        stored.setdefault(name, {"estimate": sketch.estimate(), "text": sketch.to_text()})
    PATH.write_text(json.dumps(stored, indent=1) + "\n")
