"""A process that writes to a table. It takes each job as a line of JSON, and answers with one."""

import json
import sys

import pyarrow as pa

import dfsketch

MEASURES = {"users": ("user", "sketch.distinct"), "total": ("user", "sum")}
GROUPS = 50


def rows_of(user):
    return pa.table({"k": range(GROUPS), "user": [user] * GROUPS})


def work(place, options, batches, by="k"):
    table = dfsketch.SketchTable(place, MEASURES, by=by, storage_options=options)
    for name, user in batches:
        table.add(rows_of(user), batch=name)


if __name__ == "__main__":
    import deltalake  # noqa: F401

    dfsketch.aggregate(rows_of(1), MEASURES, by="k")
    print("ready", flush=True)
    for line in sys.stdin:
        try:
            work(**json.loads(line))
            print("done", flush=True)
        except (ValueError, TypeError) as error:
            print(type(error).__name__, flush=True)
