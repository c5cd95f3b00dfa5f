"""PyIceberg's tables and scans. That package chooses the files, and applies their deletes."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from dfsketch._base.arrow import with_empty_batch
from dfsketch._inputs.columns import is_instance
from dfsketch._sources.needs import Needs


def is_iceberg(source: object) -> bool:
    return is_instance(source, "pyiceberg.table", "Table", "DataScan")


def read_iceberg(source: Any, needs: Needs) -> Iterator[pa.RecordBatch]:
    scan = source if is_instance(source, "pyiceberg.table", "DataScan") else source.scan()
    columns = needs.choose_arrow(scan.projection().as_arrow(), "the Iceberg table")
    for batch in with_empty_batch(scan.update(selected_fields=columns).to_arrow_batch_reader()):
        yield batch.select(columns)
