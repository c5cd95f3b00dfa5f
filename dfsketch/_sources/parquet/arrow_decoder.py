"""pyarrow's decoder, for nested columns, rare encodings and small sources, with more checks."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from dfsketch._base.arrow import TEXT_TYPES
from dfsketch._base.dictionaries import require_valid_codes
from dfsketch._engine.morsels import BATCH_ROWS
from dfsketch._hashing.extensions import as_described
from dfsketch._inputs.sketch_columns import may_hold_bytes
from dfsketch._sources.files.open_files import OpenFile
from dfsketch._sources.parquet import int96
from dfsketch._sources.parquet.footers import Columns, read_footer, without_pages

_BUFFER_BYTES = 1 << 20  # Without a buffer, pyarrow reads a whole chunk at once.
_BATCH_BYTES = 8 << 20
_SKETCH_BATCH_ROWS = 4096  # A dictionary of sketches may expand a hundredfold.
_CODE_BYTES = 4  # Text that takes less for each row is stored as a dictionary.


class ArrowColumn(NamedTuple):
    """One column of some row groups of a file."""

    file: OpenFile
    metadata: pq.FileMetaData
    columns: Columns
    groups: list[int]
    name: str
    nbytes: int  # Once decompressed.

    def read(self, keeps_dictionary: bool) -> Iterator[pa.Array]:
        name, field = self.name, self.columns.schema.field(self.name)
        rows_left = sum(self.metadata.row_group(group).num_rows for group in self.groups)
        row_bytes = max(self.nbytes // (rows_left or 1), 1)
        most_rows = _SKETCH_BATCH_ROWS if may_hold_bytes(field.type) else BATCH_ROWS
        batch_rows, metadata = min(_BATCH_BYTES // row_bytes + 1, most_rows), self.metadata
        is_coded = keeps_dictionary and field.type.id in TEXT_TYPES and row_bytes < _CODE_BYTES
        if pa.types.is_dictionary(field.type) and not keeps_dictionary:
            footer = (read_footer(self.file) or b"").replace(b"ARROW:schema", b"ARROW:unused")
            metadata = without_pages(footer).metadata

        read = partial(self._arrays, batch_rows, metadata=metadata)
        arrays = read(read_dictionary=[name] if is_coded else None)
        if int96.int96_columns(metadata, self.columns.schema, [name]):
            coarse = read(coerce_int96_timestamp_unit="us")
            arrays = (int96.unwrapped(name, *pair) for pair in zip(arrays, coarse, strict=True))
        for array in arrays:
            if isinstance(array, pa.DictionaryArray):
                require_valid_codes(array)
            if (rows_left := rows_left - len(array)) < 0:
                break
            yield as_described(array, field)
        if rows_left:
            raise OSError(f"column {name!r} does not have as many rows as the footer says")

    def _arrays(self, batch_rows: int, **options: object) -> Iterator[pa.Array]:
        reader = pq.ParquetFile(
            self.file.source,
            buffer_size=_BUFFER_BYTES if self.file.size > _BUFFER_BYTES else 0,
            pre_buffer=False,
            page_checksum_verification=True,
            **options,
        )
        batches = reader.iter_batches(batch_rows, self.groups, [self.name], use_threads=False)
        return (batch[self.name] for batch in batches)
