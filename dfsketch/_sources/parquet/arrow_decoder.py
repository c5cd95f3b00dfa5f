"""pyarrow's decoder, for nested columns, rare encodings and small sources, with more checks."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from dfsketch._base.arrow import TEXT_TYPES, value_type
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


def read_with_arrow(
    file: OpenFile, metadata: pq.FileMetaData, columns: Columns, groups: list[int], name: str
) -> Iterator[pa.Array]:
    field, row_groups = columns.schema.field(name), list(map(metadata.row_group, groups))
    chunks = [group.column(leaf) for group in row_groups for leaf in columns.positions(name)]
    rows_left = sum(group.num_rows for group in row_groups)
    row_bytes = max(sum(chunk.total_uncompressed_size for chunk in chunks) // (rows_left or 1), 1)
    most_rows = _SKETCH_BATCH_ROWS if may_hold_bytes(field.type) else BATCH_ROWS
    batch_rows = min(_BATCH_BYTES // row_bytes + 1, most_rows)

    # pyarrow cannot read the DELTA encodings into a dictionary.
    is_delta = any("DELTA" in encoding for chunk in chunks for encoding in chunk.encodings)
    is_coded = field.type.id in TEXT_TYPES and row_bytes < _CODE_BYTES and not is_delta
    if is_delta and value_type(field.type) != field.type:
        footer = (read_footer(file) or b"").replace(b"ARROW:schema", b"ARROW:unused")
        metadata = without_pages(footer).metadata

    def read(**options: object) -> Iterator[pa.Array]:
        reader = pq.ParquetFile(
            file.source,
            metadata=metadata,
            read_dictionary=[name] if is_coded else None,
            buffer_size=_BUFFER_BYTES if file.size > _BUFFER_BYTES else 0,
            pre_buffer=False,
            page_checksum_verification=True,
            **options,
        )
        return (batch[name] for batch in reader.iter_batches(batch_rows, groups, [name], False))

    arrays = read()
    if any(chunk.physical_type == "INT96" for chunk in chunks):
        coarse = read(coerce_int96_timestamp_unit="us")
        arrays = (int96.unwrapped(name, *pair) for pair in zip(arrays, coarse, strict=True))
    for array in arrays:
        if isinstance(array, pa.DictionaryArray):
            require_valid_codes(array)
        if (rows_left := rows_left - len(array)) < 0:
            break
        yield as_described(array, field)
    if rows_left:
        raise OSError(f"the pages of column {name!r} do not hold as many rows as the footer says")
