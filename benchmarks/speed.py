"""Run the speed and memory benchmarks: `python -m benchmarks.speed [--publish] [section ...]`."""

import argparse

from benchmarks import (
    accessors,
    columns,
    files,
    frequent,
    groups,
    idioms,
    memory,
    overheads,
    stored,
    warehouses,
)
from benchmarks.harness import publish, table

SECTIONS = {
    function.__name__: function
    for function in (
        *(files.from_parquet, files.other_sources, files.rollup),
        *(columns.dtypes, columns.objects),
        *(columns.distinct, columns.other_families, groups.aggregate),
        *(accessors.pandas_groupby, accessors.polars_groupby, stored.merging, stored.windows),
        *(frequent.top_values, stored.overlaps, warehouses.warehouses),
        *(idioms.conveniences, idioms.split_out),
        *(overheads.small_series, overheads.threads, overheads.start_up),
        *(memory.small_groups, memory.parquet, memory.expressions),
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    parser.add_argument("--publish", action="store_true", help="rewrite docs/performance.md")
    arguments = parser.parse_args()
    for name in arguments.sections or SECTIONS:
        text = table(SECTIONS[name]())
        print(f"\n{name}\n\n{text}", flush=True)
        if arguments.publish:
            publish("performance.md", name, text)
