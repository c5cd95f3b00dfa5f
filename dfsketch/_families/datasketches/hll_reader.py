"""Read HLL images of every type and mode. They have no checksum, so every field is checked."""

import numpy as np

from dfsketch._base.arrays import I64, Array, offsets_of, rows_by_label
from dfsketch._base.intrinsics import bytes_at, u32_at
from dfsketch._base.jit import helper, kernel
from dfsketch._base.spans import Spans
from dfsketch._families.datasketches.hll import MAX_RANK, Hll
from dfsketch._families.datasketches.hll_writer import (
    ARRAY,
    COMPACT,
    EMPTY,
    HLL_4,
    HLL_6,
    HLL_8,
    LIST,
    PREAMBLE,
    PREAMBLE_WORDS,
)
from dfsketch._states.decoded_column import Sketches, at_rows, require
from dfsketch._states.family import UNWEIGHTED, Runs

_DAMAGED = "a damaged DataSketches HLL sketch: "
_FIRST_LG_TABLE = (0, 2, 2, 2, 2, 2, 2, 3, 3, 3, 4, 4, 5, 5, *range(6, 14))  # By lg_k.
_EXCEPTION = 15  # An HLL_4 nibble whose rank is in the table of exceptions.


def read_hll(images: Spans) -> Sketches:
    heads = images.first(PREAMBLE.itemsize).to_matrix(PREAMBLE, 1)[:, 0]
    types, modes = np.divmod(heads["mode_and_type"], 4)
    require((modes <= ARRAY) & (types <= HLL_8), _DAMAGED + "its mode is unknown")
    starts = 4 * PREAMBLE_WORDS[modes]
    require(
        (4 * heads["words"].astype(int) == starts) & (images.lengths >= starts),
        _DAMAGED + "its preamble has the wrong size",
    )
    lowest, highest = Hll.limits["lg_k"]
    require(
        (heads["lg_k"] >= lowest) & (heads["lg_k"] <= highest), _DAMAGED + "lg_k is out of range"
    )
    payloads, parts = images.skip(starts), []
    for label, rows in rows_by_label(2 * heads["lg_k"] + (modes == ARRAY)):
        family, read = Hll(label // 2, None), _read_arrays if label % 2 else _read_coupons
        with at_rows(rows):
            parts.append((rows, Sketches.of(family, read(family, heads[rows], payloads[rows]))))
    return Sketches.assemble(len(images), parts)


def _read_coupons(family: Hll, heads: Array, payloads: Spans) -> Spans:
    is_list = heads["mode_and_type"] % 4 == LIST
    counts = np.where(is_list, heads["list_count_or_floor"], heads["set_count"]).astype(np.int64)
    cells = np.where(
        heads["flags"] & COMPACT, counts, 1 << heads["lg_table"].astype(np.int64).clip(max=32)
    )
    require(payloads.lengths == 4 * cells, _DAMAGED + "its length does not fit its count")
    data, offsets = payloads.pack()
    coupons = data.view(np.uint32)
    is_used = coupons >> 26 != 0
    used_offsets = offsets_of(is_used)[offsets // 4]
    agrees = (np.diff(used_offsets) == counts) & ((heads["flags"] & EMPTY == 0) | (counts == 0))
    require(agrees, _DAMAGED + "its coupons do not match its count")
    tokens = coupons[is_used] << 6 | (coupons[is_used] >> 26) - 1
    return family.build(Runs(tokens, UNWEIGHTED, used_offsets))


def _read_arrays(family: Hll, heads: Array, payloads: Spans) -> Spans:
    size, types = family.full_size, heads["mode_and_type"] // 4
    surplus = payloads.lengths - np.array([size // 2, 3 * size // 4 + 1, size])[types]
    # An updatable HLL_4 ends in a padded table of exceptions, even if it has none.
    lg_table = heads["lg_table"].astype(np.int64).clip(max=32)
    table = 1 << np.where(lg_table, lg_table, _FIRST_LG_TABLE[family.lg_k])
    fits_4 = surplus == 4 * np.where(heads["flags"] & COMPACT, heads["exceptions"], table)
    require(
        np.where(types == HLL_4, fits_4, surplus == 0),
        _DAMAGED + "its length does not fit its lg_k",
    )
    arrays, valid = family.new_arrays(len(payloads)), heads["flags"] & EMPTY == 0
    floors = heads["list_count_or_floor"].astype(np.int64)
    _unpack(payloads.addresses, payloads.lengths, types, floors, arrays.addresses, size, valid)
    require(valid, _DAMAGED + "its registers are invalid")
    return family.dense_bodies(arrays)


@kernel
def _unpack(
    addresses: Array,
    lengths: Array,
    types: Array,
    floors: Array,
    targets: Array,
    size: int,
    valid: Array,
) -> None:
    for row in range(len(valid)):
        packed, registers = bytes_at(addresses[row], lengths[row]), bytes_at(targets[row], size)
        if types[row] == HLL_4:
            exceptions = u32_at(addresses[row] + size // 2, (lengths[row] - size // 2) // 4)
            valid[row] &= _unpack_nibbles(packed, floors[row], exceptions, registers)
        elif types[row] == HLL_6:
            for slot in range(size):
                byte, shift = 6 * slot >> 3, 6 * slot & 7
                registers[slot] = (I64(packed[byte]) | I64(packed[byte + 1]) << 8) >> shift & 63
        else:
            for slot in range(size):
                registers[slot] = packed[slot]
                valid[row] &= packed[slot] <= MAX_RANK


@helper
def _unpack_nibbles(packed: Array, floor: int, exceptions: Array, registers: Array) -> bool:
    unmatched = 0
    for coupon in exceptions:
        registers[coupon & len(registers) - 1] |= coupon >> 26
    for slot in range(len(registers)):
        nibble = I64(packed[slot >> 1]) >> 4 * (slot & 1) & 15
        unmatched += (nibble == _EXCEPTION) != (registers[slot] != 0) or floor + nibble > MAX_RANK
        if nibble != _EXCEPTION:
            registers[slot] = floor + nibble
    return unmatched == 0
