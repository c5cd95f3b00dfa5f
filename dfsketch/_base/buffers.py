"""Working memory that each thread reuses.

Fresh memory costs a page fault for every 4 KiB, which is more than hashing it costs. So each
thread keeps the blocks that it has used. It lends a block again only after the last array that
views it is gone, so a caller may keep what it gets for as long as it likes.
"""

import threading
import weakref
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike

from dfsketch._base.arrays import Array, address_of

# Below this, the C allocator reuses memory by itself: glibc maps fresh pages from 128 KiB up.
_SMALLEST_BLOCK = 1 << 16
# Of the benchmarks, text by two keys from Parquet cycles through the most: 62 MiB, partly touched.
_KEPT_BYTES = 96 << 20
_LARGEST_BLOCK = 16 << 20
_CACHE_LINE = 64  # Blocks start on one, so that no vector or bucket in them spans two.


@dataclass(slots=True)
class _Block:
    memory: memoryview
    borrower: "weakref.ref[Array]"


class _Blocks(threading.local):
    def __init__(self) -> None:
        self.by_size: dict[int, list[_Block]] = {}
        self.total_bytes = 0


_blocks = _Blocks()


def lasting(count: int, dtype: DTypeLike) -> Array:
    """`np.empty` for memory that outlives a batch. Arrow's allocator spares it most page faults."""
    size = int(count) * np.dtype(dtype).itemsize
    if size < _SMALLEST_BLOCK:
        return np.empty(count, dtype)
    return np.frombuffer(pa.allocate_buffer(size), dtype)


def scratch(count: int, dtype: DTypeLike) -> Array:
    """`np.empty`, from memory that is likely to be mapped and in cache already."""
    dtype = np.dtype(dtype)
    size = int(count) * dtype.itemsize
    if not _SMALLEST_BLOCK <= size <= _LARGEST_BLOCK:
        return np.empty(count, dtype)
    size = 1 << (size - 1).bit_length()
    for block in _blocks.by_size.get(size, ()):
        if block.borrower() is None:
            # NumPy makes this array the base of every view of it, so it outlives them all.
            array = np.frombuffer(block.memory, dtype, count)
            block.borrower = weakref.ref(array)
            return array
    if _blocks.total_bytes + size > _KEPT_BYTES:
        _blocks.by_size, _blocks.total_bytes = {}, 0
    block_bytes = np.empty(size + _CACHE_LINE, np.uint8)
    memory = block_bytes[-address_of(block_bytes) % _CACHE_LINE :].data
    array = np.frombuffer(memory, dtype, count)
    _blocks.by_size.setdefault(size, []).append(_Block(memory, weakref.ref(array)))
    _blocks.total_bytes += size
    return array
