"""Damage a Parquet file again and again, and count it. This runs as a child, which may crash.

Arguments: a route, and a folder. It prints how many files gave an answer, and how many an error.
"""

import random
import sys
import warnings
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq

import dfsketch
from dfsketch._sources.parquet import parquet_file
from tests.support.damage import ROUNDS, SEED, alter

SOURCES = {
    "our decoder": str,
    "pyarrow": str,
    "Dataset": ds.dataset,
    "filtered Dataset": lambda path: ds.dataset(path).filter(ds.scalar(True)),
}
LAYOUTS = [
    {"compression": "none", "data_page_version": "1.0"},
    {"compression": "none", "use_dictionary": False, "data_page_version": "2.0"},
    {"compression": "snappy", "dictionary_pagesize_limit": 40, "write_batch_size": 20},
    {"compression": "zstd", "data_page_version": "2.0"},
    {"compression": "snappy", "write_page_checksum": True, "data_page_version": "1.0"},
]
NUMBERS = pa.array(np.random.default_rng(0).integers(0, 9, 300), mask=np.arange(300) % 7 == 0)
TABLE = pa.table({"id": NUMBERS, "key": NUMBERS.cast("string").cast("binary").dictionary_encode()})
TABLE = TABLE.append_column("price", NUMBERS.cast(pa.decimal128(22, 2)))
TABLE = TABLE.append_column("flag", NUMBERS.cast(pa.bool_()))
MEASURES = {f"{name}s": (name, dfsketch.F2Sketch()) for name in TABLE.column_names}


def count(source):
    return dfsketch.aggregate(source, MEASURES | {"rows": ("id", "size")}, by="key")


def pyarrows_rows(path):
    """None where pyarrow raises, or reads what is no valid table."""
    # As a dictionary, pyarrow misreads a column in which damage has made two labels equal.
    file = pa.BufferReader(path.read_bytes().replace(b"ARROW:schema", b"ARROW:unused"))
    try:
        table = pq.ParquetFile(file, page_checksum_verification=True).read(use_threads=False)
        table.drop_columns("price").validate(full=True)  # No decimal's digits are bounded.
        return table
    except (OSError, ValueError, KeyError, pa.ArrowException):
        return None


def is_counted(route, path, undamaged):
    try:
        source = SOURCES[route](path)
    except (OSError, ValueError, pa.ArrowException):
        return False
    try:
        found = count(source)
    except (OSError, KeyError) as error:
        assert path.name in str(error) or "is not in the source" in str(error), error
        return False
    except TypeError as error:  # The footer now names a type that we do not count.
        assert "dtype" in str(error), error
        return False
    if found.to_pylist() != undamaged:
        # Without a checksum, a changed value is just another value.
        table = pyarrows_rows(path)
        assert table is not None, "counted what pyarrow refuses"
        assert found.to_pylist() == count(table).to_pylist(), "differs from pyarrow"
    return True


def main(route, folder):
    warnings.simplefilter("ignore", dfsketch.SketchWarning)
    parquet_file.MANY_FILES = 2**62 if route == "pyarrow" else 0
    path, rng = Path(folder) / "damaged.parquet", random.Random(f"{SEED} {route}")
    outcomes, undamaged = [], count(TABLE).to_pylist()
    for layout in LAYOUTS:
        pq.write_table(TABLE, path, row_group_size=170, write_statistics=False, **layout)
        content = path.read_bytes()
        assert count(SOURCES[route](path)).to_pylist() == undamaged
        # The copy of the schema at the end of the footer is half of the file, and gets less.
        end = content.index(b"ARROW:schema") + 60
        for _ in range(ROUNDS):
            at = rng.randrange(end)
            patch = alter(content[at : at + 9], rng)[:9]
            if rng.random() < 0.5:
                patch = bytes([content[at] ^ 1 << rng.randrange(8)])
            path.write_bytes(content[:at] + patch + content[at + len(patch) :])
            outcomes.append(is_counted(route, path, undamaged))
    print(sum(outcomes), len(outcomes) - sum(outcomes))


if __name__ == "__main__":
    main(*sys.argv[1:])
