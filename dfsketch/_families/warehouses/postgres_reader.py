"""Read postgresql-hll's storage format."""

import numpy as np

from dfsketch._base.arrays import U64, Array, rows_by_label
from dfsketch._base.intrinsics import bytes_at
from dfsketch._base.jit import kernel
from dfsketch._base.spans import Spans
from dfsketch._families.warehouses.postgres import Postgres
from dfsketch._families.warehouses.postgres_writer import (
    AUTOMATIC,
    EMPTY,
    EXPLICIT,
    FULL,
    HEADER_SIZE,
    SPARSE,
    UNDEFINED,
)
from dfsketch._states.decoded_column import BadCell, Sketches, at_rows, require


def read_postgres(images: Spans) -> Sketches:
    forms = images.byte(0)
    is_known = (forms >= UNDEFINED) & (forms <= FULL) & (images.lengths >= HEADER_SIZE)
    require(is_known, "not an hll value of storage version 1")
    # Skipping it as a missing cell would give a count where the server gives none.
    require(forms != UNDEFINED, "an undefined hll, which has no count; leave these rows out")
    parts = []
    for header, rows in rows_by_label(images.byte(1).astype(np.int64) << 8 | images.byte(2)):
        with at_rows(rows):
            family = _family_of(*divmod(header, 256))
            bodies = _read_bodies(family, forms[rows], images[rows].skip(HEADER_SIZE))
        parts.append((rows, Sketches.of(family, bodies)))
    return Sketches.assemble(len(images), parts)


def _family_of(sizes: int, switches: int) -> Postgres:
    sparseon, cutoff = divmod(switches, 64)
    expthresh = -1 if cutoff == AUTOMATIC else 1 << cutoff >> 1
    try:
        return Postgres(sizes & 31, (sizes >> 5) + 1, expthresh, sparseon, None, None)  # type: ignore[arg-type]
    except ValueError as error:
        raise BadCell(0, f"invalid hll parameters: {error}") from None


def _read_bodies(family: Postgres, forms: Array, contents: Spans) -> Spans:
    bits, entry_bits = 8 * contents.lengths, family.log2m + family.regwidth
    is_whole = np.choose(
        forms - EMPTY,
        [
            bits == 0,
            bits % 64 == 0,
            bits % entry_bits < 8,
            bits == family.regwidth * family.full_size,
        ],
    )
    require(is_whole, "the hll's length does not match its header")
    listed, packed = (forms == EXPLICIT).nonzero()[0], (forms >= SPARSE).nonzero()[0]
    data, offsets = contents[listed].pack()
    hashes = data.view(">u8").astype(np.uint64)
    with at_rows(listed):
        entries = Spans.of_packed(hashes, offsets)
        require(family.are_valid_entries(entries), "the hll's hashes are out of order")
    modes = Spans.allocate(np.minimum(entries.lengths, 1))  # Sparse is mode 0.
    explicit = Spans.join(modes, entries)
    if (entries.lengths > family.entry_size * family.sparse_limit).any():  # From another writer.
        explicit = family.merge_rows(explicit)
    arrays, valid = family.new_arrays(len(packed)), np.empty(len(packed), np.bool_)
    words, shape = contents[packed], (family.log2m, family.regwidth)
    _unpack(
        words.addresses, words.lengths, forms[packed] == SPARSE, *shape, arrays.addresses, valid
    )
    with at_rows(packed):
        require(valid & family.are_valid_arrays(arrays), "the hll's registers are invalid")
    return Spans.assemble(len(forms), [(listed, explicit), (packed, family.dense_bodies(arrays))])


@kernel
def _unpack(
    addresses: Array,
    lengths: Array,
    is_sparse: Array,
    log2m: int,
    regwidth: int,
    targets: Array,
    valid: Array,
) -> None:
    rank_bits = U64((1 << regwidth) - 1)
    for row in range(len(valid)):
        data, registers = bytes_at(addresses[row], lengths[row]), bytes_at(targets[row], 1 << log2m)
        valid[row] = True
        if not is_sparse[row]:
            for block in range(len(registers) >> 3):  # Eight registers fill whole bytes.
                word = U64(0)
                for position in range(regwidth):
                    word = word << 8 | U64(data[U64(block * regwidth + position)])
                for position in range(8):
                    rank = word >> U64((7 - position) * regwidth) & rank_bits
                    registers[U64(8 * block + position)] = rank
            continue
        width, waiting, bits, following = log2m + regwidth, U64(0), 0, U64(0)
        for byte in data:
            waiting, bits = waiting << 8 | U64(byte), bits + 8
            while bits >= width:
                bits -= width
                word, waiting = waiting >> U64(bits), waiting & (U64(1) << U64(bits)) - U64(1)
                if word & rank_bits:  # Padding can look like a word, of rank 0.
                    index = word >> U64(regwidth)
                    valid[row] &= index >= following
                    registers[index], following = word & rank_bits, index + U64(1)
        valid[row] &= waiting == 0
