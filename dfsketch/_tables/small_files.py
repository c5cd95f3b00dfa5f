"""Many small Parquet files as one table. Opening each with pyarrow costs more than decoding it."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from dfsketch._base.arrow import from_numpy
from dfsketch._parquet.column_chunks import FAULTS, fits, read_columns
from dfsketch._parquet.declining import expect
from dfsketch._parquet.footers import Footers
from dfsketch._tables.members import Member


def read_together(bundle: list[Member], names: list[str]) -> Iterator[pa.Table | Member]:
    """Tables of the files that are alike, and in their place those that must be read alone."""
    try:
        table = _read(bundle, names)
    except FAULTS:
        yield from bundle
        return
    if table is not None or len(bundle) == 1:
        yield bundle[0] if table is None else table
    else:
        yield from read_together(bundle[: len(bundle) // 2], names)
        yield from read_together(bundle[len(bundle) // 2 :], names)


def _read(bundle: list[Member], names: list[str]) -> pa.Table | None:
    """None if they are too much for one table."""
    paths, folders = [member.path for member in bundle], bundle[0].partition.keys()
    footers = Footers(paths)
    outline = footers.outline(names)
    expect(
        all(member.partition.keys() == folders for member in bundle),
        folders.isdisjoint(outline.names),
        bool(outline.leaves) and folders | outline.leaves.keys() == set(names),
    )
    chunks = footers.chunks(outline)
    if not fits(chunks):
        return None
    columns = read_columns(paths, outline.leaves, chunks)
    expect(len(columns) == len(chunks), footers.rows.any())
    for name in folders:
        values = pa.array([member.partition[name] for member in bundle])
        files = from_numpy(np.repeat(np.arange(len(bundle), dtype=np.int32), footers.rows))
        columns[name] = pa.DictionaryArray.from_arrays(files, values, safe=False)
    return pa.table({name: columns[name] for name in names})
