"""Seeded columns for the benchmarks."""

import functools

import numpy as np
import polars as pl
import pyarrow as pa

from dfsketch._base.threads import parallel_map

ROWS = 10_000_000
GROUP_COUNTS = (100, 100_000, 1_000_000)


def identifiers(rows, seed=0):
    """Scattered 32-bit integers. Ten million rows hold about four million distinct ones."""
    drawn = np.random.default_rng(seed).integers(0, int(0.448 * rows), rows)
    return drawn * 2_654_435_761 % 2**32


def _text(integers, pattern, *parts):
    frame = pl.DataFrame({"n": integers})
    return frame.select(pl.format(pattern, *parts)).to_series().to_arrow().cast(pa.large_string())


@functools.cache
def values(kind, rows=ROWS):
    integers, n = identifiers(rows), pl.col("n")
    if kind == "int64":
        return pa.array(integers)
    if kind == "int64, 10% null":
        return pa.array(integers, mask=np.random.default_rng(1).random(rows) < 0.1)
    if kind in ("IP strings", "object strings"):
        return _text(integers, "{}.{}.{}.{}", *(n // 256**byte % 256 for byte in range(4)))
    if kind == "URLs":
        pattern = "https://shop.example.com/catalog/{}/items/{}?utm_source=newsletter&page={}"
        return _text(integers, pattern, n % 997, n, n % 41)
    if kind == "categorical":
        return _text(integers % 50_000, "label {}", n).dictionary_encode()
    raise ValueError(kind)


def keys(kind, groups):
    rng = np.random.default_rng(2)
    codes = rng.integers(0, groups, ROWS)
    if kind == "dense integer":
        return {"k": codes}
    if kind == "skewed integer":  # Log-uniform: group g has about 1/g of the first one's rows.
        return {"k": rng.permutation(groups)[((groups + 1) ** rng.random(ROWS)).astype(int) - 1]}
    if kind == "sparse integer":
        return {"k": rng.integers(0, 2**62, groups)[codes]}
    if kind == "string":
        return {"k": _text(codes, "shop-{}", pl.col("n"))}
    if kind == "two-column":
        return {"k": codes // 10, "k2": _text(codes % 10, "region-{}", pl.col("n"))}
    raise ValueError(kind)


def read_through(buffers):
    """Touch every byte on all threads, which no count can beat."""
    words = [np.frombuffer(buffer, np.int64, buffer.size // 8) for buffer in buffers]
    parallel_map(np.max, [part for array in words for part in np.array_split(array, 8)])
