"""The main job on each library that is named: `python main_job.py pandas polars`.

It needs nothing but dfsketch and those libraries, so it also checks bare installations.
"""

import hashlib
import importlib
import sys
import tempfile
from pathlib import Path

import dfsketch

DIGEST = "157fac78bb229fdd7d44b99ecd6f36d5a5e9483969b794b94a407997781c0a55"
ROWS = {
    "day": [row % 3 for row in range(30_000)],
    "ip": [f"ip {row // 2}" for row in range(30_000)],
}


def run(name):
    library = importlib.import_module(name)
    frame = library.DataFrame(ROWS)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "daily.parquet"
        if name == "pandas":
            frame.groupby("day")["ip"].sketch.distinct_sketch().reset_index().to_parquet(path)
        else:
            frame.group_by("day").agg(library.col("ip").sketch.distinct_sketch()).write_parquet(
                path
            )
        total = library.read_parquet(path)["ip"].sketch.merge()
        assert dfsketch.merge(dfsketch.rollup(path)["ip"]) == total
    assert total == dfsketch.merge(
        dfsketch.aggregate(frame, {"s": ("ip", dfsketch.DistinctSketch())})["s"]
    )
    assert hashlib.sha256(total.to_bytes()).hexdigest() == DIGEST
    print(name, library.__version__, total)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        run(name)
