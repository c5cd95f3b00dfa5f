"""What the stored table holds. `python -m tests.support.frozen_table` wrote it, once."""

import datetime as dt
import tempfile
import zipfile
from decimal import Decimal
from pathlib import Path

import pyarrow as pa

import dfsketch
from dfsketch import Measure

PATH = Path(__file__).parents[1] / "fixtures" / "table_1.zip"
START = dt.datetime(2025, 1, 30, tzinfo=dt.UTC)
MEASURES = {
    "users": ("user", "sketch.distinct"),
    "pairs": Measure(["user", "shop"], dfsketch.DistinctSketch(10, seed=3), dropna=False),
    "skew": ("shop", "sketch.f2", "user"),
    "top": ("shop", "sketch.top"),
    "rows": Measure("user", "size", where=[[("ts", ">", START)], [("shop", "in", ["a", None])]]),
    "paid": Measure("price", "sum", where=[("price", ">=", Decimal("1.5"))]),
    "wait": Measure("wait", "mean", where="is_new"),
    "last": Measure("ts", "max", where={"ts": dt.date(2025, 1, 31)}),
}
DEFINITION = {
    "by": ["ts", "shop"],
    "every": {"ts": "1w"},
    "time_zone": "America/New_York",
    "week_start": "sunday",
}


def rows_of(day):
    times = [START + dt.timedelta(day, hours=9 * row) for row in range(4)]
    return pa.table(
        {
            "user": [day, day + 1, 7, 7],
            "shop": ["a", "é", None, "a"],
            "ts": pa.array(times, pa.timestamp("ms", "UTC")),
            "price": [Decimal("1.25"), Decimal(2 + day), None, Decimal(4)],
            "wait": pa.array([1, 2, 3, day], pa.duration("s")),
            "is_new": [True, False, None, True],
        }
    )


BATCHES = {"2025-01-30": rows_of(0), "late/it's 50%": rows_of(1), "empty": rows_of(2)[:0]}

if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as folder,
        zipfile.ZipFile(PATH, "x", zipfile.ZIP_DEFLATED) as archive,
    ):
        table = dfsketch.SketchTable(folder, MEASURES, **DEFINITION)
        for name, batch in BATCHES.items():
            table.add(batch, batch=name)
        for path in sorted(Path(folder).rglob("*.*")):
            archive.write(path, path.relative_to(folder))
