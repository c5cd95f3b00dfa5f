"""Run the speed and memory benchmarks: `python -m benchmarks.speed [--publish] [section ...]`."""

import argparse

from benchmarks import (
    accessors,
    columns,
    files,
    frequent,
    groups,
    idioms,
    in_memory,
    lineitem,
    memory,
    nightly,
    overheads,
    questions,
    stored,
    warehouses,
)
from benchmarks.harness import publish, table

# These have a place in docs/performance.md.
PUBLISHED = (
    *(lineitem.lineitem, files.from_parquet, in_memory.summary),
    *(questions.filtered_measures, questions.one_day, questions.from_a_bucket),
    questions.active_users,
    *(nightly.table_costs, nightly.table_savings),
    *(memory.parquet, lineitem.one_off_script, overheads.start_up),
)
SECTIONS = {
    function.__name__: function
    for function in (
        *PUBLISHED,
        *(lineitem.serial_share, files.other_sources, files.rollup),
        *(columns.dtypes, columns.objects),
        *(columns.distinct, columns.other_families, groups.aggregate),
        *(accessors.pandas_groupby, accessors.polars_groupby, stored.merging, stored.windows),
        *(frequent.top_values, stored.overlaps, warehouses.warehouses),
        *(idioms.conveniences, idioms.split_out, overheads.small_series, overheads.threads),
        *(memory.small_groups, memory.expressions),
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    parser.add_argument("--publish", action="store_true", help="rewrite docs/performance.md")
    arguments = parser.parse_args()
    default = PUBLISHED if arguments.publish else SECTIONS.values()
    for name in arguments.sections or [section.__name__ for section in default]:
        text = table(SECTIONS[name]())
        print(f"\n{name}\n\n{text}", flush=True)
        if arguments.publish and SECTIONS[name] in PUBLISHED:
            publish("performance.md", name, text)
