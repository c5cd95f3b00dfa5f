"""Read compact Theta images of serial versions 3 and 4."""

import numpy as np

from dfsketch._base.arrays import U64, Array, offsets_of, owners_of, rows_by_label
from dfsketch._base.intrinsics import bytes_at
from dfsketch._base.jit import kernel
from dfsketch._base.spans import Spans
from dfsketch._families.datasketches.theta import Theta
from dfsketch._families.datasketches.theta_writer import (
    COMPACT,
    EMPTY,
    EXACT,
    ORDERED,
    PREAMBLE,
    SEED_HASH,
)
from dfsketch._states.decoded_column import BadCell, Sketches, at_rows, require

_DAMAGED = "a damaged DataSketches Theta sketch: "
_WRONG_LENGTH = _DAMAGED + "its length does not fit its count"
_DEFAULT_LG_K = 12


def read_theta(images: Spans) -> Sketches:
    heads = images.first(PREAMBLE.itemsize).to_matrix(PREAMBLE, 1)[:, 0]
    require(heads["flags"] & COMPACT != 0, _DAMAGED + "it is not marked as compact")
    # Java gives an empty sketch no seed hash, and in some releases no flag either.
    is_bare = (images.lengths == 8) & (heads["words"] == 1) & (heads["version"] == 3)
    is_seedless = (is_bare | (heads["flags"] & EMPTY != 0)) & (heads["seed_hash"] == 0)
    heads["flags"][is_seedless] |= EMPTY
    if (foreign := (heads["seed_hash"] != SEED_HASH) & ~is_seedless).any():
        raise BadCell(
            foreign.argmax(),
            f"a DataSketches Theta sketch with seed hash {heads['seed_hash'][foreign][0]:#06x}; "
            "only the default seed, 9001, is supported",
        )
    parts = []
    for version, rows in rows_by_label(heads["version"]):
        with at_rows(rows):
            read = _read_plain if version == 3 else _read_compressed
            parts.append((rows, _to_sketches(*read(heads[rows], images[rows]))))
    return Sketches.assemble(len(images), parts)


def _read_plain(heads: Array, images: Spans) -> tuple[Array, Spans]:
    words, is_empty = heads["words"].astype(np.int64), heads["flags"] & EMPTY != 0
    counts = np.where(words == 1, ~is_empty, heads["count"]).astype(np.int64)
    fits = (words >= 1) & (words <= 3) & (images.lengths == 8 * (words + counts))
    require(fits & ~(is_empty & (counts > 0)), _WRONG_LENGTH)
    keys = images.skip(8 * words)
    if (heads["flags"] & ORDERED == 0).any():
        data, offsets = keys.pack()
        order = np.lexsort((data.view(np.uint64), owners_of(offsets // 8)))
        keys = Spans.of_packed(data.view(np.uint64)[order], offsets)
    return np.where((words == 3) & ~is_empty, heads["theta"], U64(EXACT)), keys


def _read_compressed(heads: Array, images: Spans) -> tuple[Array, Spans]:
    words, bits, count_size = (
        heads[name].astype(np.int64) for name in ("words", "gap_bits", "count_size")
    )
    known = (words >= 1) & (words <= 2) & (bits >= 1) & (bits <= 63) & (count_size <= 4)
    require(known & (heads["flags"] & EMPTY == 0), _DAMAGED + "its preamble is invalid")
    counts = images.skip(8 * words).first(count_size).to_matrix(np.int64, 1)[:, 0]
    require(images.lengths == 8 * words + count_size + (bits * counts + 7) // 8, _WRONG_LENGTH)
    offsets = offsets_of(counts)
    gaps, keys = images.skip(8 * words + count_size), np.empty(offsets[-1], np.uint64)
    _sum_gaps(gaps.addresses, gaps.lengths, bits, offsets, keys)
    thetas = images.skip(8).first(8).to_matrix(np.uint64, 1)[:, 0]
    return np.where(words == 2, thetas, U64(EXACT)), Spans.of_packed(keys, 8 * offsets)


def _to_sketches(thetas: Array, keys: Spans) -> Sketches:
    """An image does not record k, so each gets the default or the least that holds its keys."""
    counts, largest = keys.lengths // 8, Theta.limits["lg_k"][1]
    is_filled = (counts > 0) | (thetas != U64(EXACT))
    bodies = Spans.join(Spans.of_rows(thetas[:, None]), keys).keep(is_filled)
    require(Theta(largest, None).is_valid(bodies), _DAMAGED + "its keys are invalid")
    needed = np.ceil(np.log2(np.maximum(counts, 1 << _DEFAULT_LG_K))).astype(np.int64)
    lg_ks, labels = np.unique(needed, return_inverse=True)
    return Sketches([Theta(lg_k, None) for lg_k in lg_ks], labels, bodies)


@kernel
def _sum_gaps(addresses: Array, lengths: Array, bits: Array, offsets: Array, keys: Array) -> None:
    """Gaps are packed with their most significant bit first."""
    for row in range(len(bits)):
        packed, position, key = bytes_at(addresses[row], lengths[row]), 0, U64(0)
        for index in range(offsets[row], offsets[row + 1]):
            gap, end = U64(0), position + bits[row]
            while position < end:
                taken = min(8 - (position & 7), end - position)
                piece = packed[position >> 3] >> 8 - (position & 7) - taken & (1 << taken) - 1
                gap, position = gap << taken | U64(piece), position + taken
            key += gap
            keys[index] = key
