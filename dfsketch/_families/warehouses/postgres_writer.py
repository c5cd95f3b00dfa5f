"""Write postgresql-hll's storage format, version 1: three bytes of header, and then one form."""

import numpy as np

from dfsketch._base.arrays import U64, Array
from dfsketch._base.intrinsics import bytes_at, swap_bytes, u64_at
from dfsketch._base.jit import kernel
from dfsketch._base.spans import Spans
from dfsketch._states.two_modes import split_modes

HEADER_SIZE = 3
# The first byte. Explicit is whole hashes; sparse, an index and a rank for each register in use.
UNDEFINED, EMPTY, EXPLICIT, SPARSE, FULL = range(0x10, 0x15)
AUTOMATIC = 63  # The cutoff for an `expthresh` of -1.


def write_images(log2m: int, regwidth: int, expthresh: int, sparseon: bool, bodies: Spans) -> Spans:
    is_dense, contents = split_modes(bodies)
    images = Spans.allocate(HEADER_SIZE + contents.lengths * np.where(is_dense, regwidth, 8) // 8)
    cutoff = AUTOMATIC if expthresh < 0 else expthresh.bit_length()
    settings = Spans.of_bytes(bytes([EMPTY, regwidth - 1 << 5 | log2m, sparseon << 6 | cutoff]))
    settings[np.zeros(len(bodies), np.int64)].copy_to(images.addresses)
    places = contents.addresses, contents.lengths, images.addresses, images.lengths
    _write(log2m, regwidth, sparseon, is_dense, *places)
    return images


@kernel
def _write(
    log2m: int,
    regwidth: int,
    sparseon: bool,
    is_dense: Array,
    addresses: Array,
    lengths: Array,
    targets: Array,
    sizes: Array,
) -> None:
    for row in range(len(sizes)):
        image = bytes_at(targets[row], sizes[row])
        if not is_dense[row]:
            hashes = u64_at(addresses[row], lengths[row] >> 3)
            image[0], words = (
                EXPLICIT if len(hashes) else EMPTY,
                u64_at(targets[row] + HEADER_SIZE, len(hashes)),
            )
            for index in range(len(hashes)):
                words[index] = swap_bytes(hashes[index])
            continue
        registers, used = bytes_at(addresses[row], lengths[row]), 0
        for index in range(len(registers)):
            used += registers[index] != 0
        is_sparse = sparseon and used * (log2m + regwidth) < len(registers) * regwidth
        image[0], width = SPARSE if is_sparse else FULL, regwidth + log2m * is_sparse
        # Words are packed from the highest bit of each byte.
        waiting, bits, position = U64(0), 0, HEADER_SIZE
        for index in range(len(registers)):
            if registers[index] or not is_sparse:
                word = U64(index * is_sparse << regwidth | registers[index])
                waiting, bits = waiting << U64(width) | word, bits + width
                while bits >= 8:
                    bits -= 8
                    image[U64(position)], position = waiting >> U64(bits), position + 1
        if bits:
            image[position] = waiting << U64(8 - bits)
        sizes[row] = position + (bits > 0)
