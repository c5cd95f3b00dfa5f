"""BigQuery's bytes: a Protocol Buffers message with another inside."""

from typing import NamedTuple

import numpy as np

from dfsketch._base.arrays import I64, U8, U64, Array
from dfsketch._base.intrinsics import bytes_at, copy_bytes, u32_at
from dfsketch._base.jit import kernel
from dfsketch._base.spans import Spans
from dfsketch._base.varints import read_varint, varint_size, write_varint
from dfsketch._families.warehouses.hll_plus import (
    MAX_SPARSE_PRECISION,
    HllPlus,
    entry_of,
    flag_of,
    hash_of,
    hash_of_entry,
    order_entries,
    token_of,
)
from dfsketch._states.two_modes import DENSE, SPARSE, split_modes

MIN_PRECISION, MAX_PRECISION = 4, 24
_HLL_PLUS, _ENCODING = 112, 2
# Field numbers: of the outer message, whose field 112 is the inner one, and of the inner.
_KIND, _ROWS, _VERSION, _VALUE_TYPE = 1, 2, 3, 4
_ENTRIES, _PRECISION, _SPARSE_PRECISION, _REGISTERS, _SPARSE_DATA = 2, 3, 4, 5, 6
_VARINT, _FIXED_64, _SIZED, _FIXED_32 = 0, 1, 2, 5  # Wire types.
_MAX_OVERHEAD = 64


class Images(NamedTuple):
    """The fields of many images, which mean nothing until `checks` has passed."""

    is_message: Array
    kinds: Array
    rows: Array
    versions: Array
    value_types: Array
    entries: Array
    precisions: Array
    sparse_precisions: Array
    registers: Spans
    sparse_data: Spans

    def checks(self) -> list[tuple[Array, str]]:
        low, high, sizes = self.precisions, self.sparse_precisions, self.registers.lengths
        has_precisions = (low >= MIN_PRECISION) & (low <= MAX_PRECISION)
        has_precisions &= (high == 0) | (high >= low) & (high <= MAX_SPARSE_PRECISION)
        is_whole = has_precisions & ((sizes == 0) | (sizes == 1 << low * has_precisions))
        is_whole &= (self.sparse_data.lengths == 0) | (sizes == 0) & (high > 0)
        is_sound, sparse = is_whole.copy(), (self.sparse_data.addresses, self.sparse_data.lengths)
        numbers = self.entries, self.rows, low, high
        _check_contents(self.registers.addresses, sizes, *sparse, *numbers, is_sound)
        return [
            (self.is_message & (self.kinds == _HLL_PLUS), "not an HLL_COUNT sketch, or a cut one"),
            (self.versions == _ENCODING, f"only encoding version {_ENCODING} can be read"),
            ((self.rows >= 0) & (self.value_types >= 0), "a negative count or value type"),
            (has_precisions, "the sketch's precisions are missing or out of range"),
            (is_whole, "the sketch's registers do not match its precision"),
            (is_sound, "the sketch's entries or registers are invalid"),
        ]

    def states(self) -> Spans:
        """As bodies of `HllPlus`, but with tokens in any order."""
        sizes = self.registers.lengths + 4 * self.entries * (self.sparse_data.lengths > 0)
        states = Spans.allocate(sizes + (sizes > 0))
        self.registers.copy_to(states.addresses + 1)
        sparse = self.sparse_data.addresses, self.sparse_data.lengths
        _unpack(*sparse, self.precisions, self.sparse_precisions, states.addresses, states.lengths)
        return states


def parse(images: Spans) -> Images:
    outer, inner = np.zeros((2, 2, _SPARSE_DATA + 1, len(images)), np.int64)
    is_message = np.ones(len(images), np.bool_)
    _read_fields(images.addresses, images.lengths, outer, is_message)
    _read_fields(outer[1, 0], outer[0, 0], inner, is_message)
    numbers = *outer[0, _KIND : _VALUE_TYPE + 1], *inner[0, _ENTRIES : _SPARSE_PRECISION + 1]
    data = (Spans(inner[1, at], inner[0, at], images.owners) for at in (_REGISTERS, _SPARSE_DATA))
    return Images(is_message, *numbers, *data)


def write_images(family: HllPlus, states: Spans, rows: Array, value_types: Array) -> Spans:
    is_dense, contents = split_modes(states)
    images = Spans.allocate(_MAX_OVERHEAD + contents.lengths * np.where(is_dense, 4, 5) // 4)
    work = np.empty((2, contents.keep(~is_dense).lengths.max(initial=0) // 4), np.uint64)
    shape, given = (family.precision, family.sparse_precision), (rows, value_types, is_dense)
    places = contents.addresses, contents.lengths, images.addresses, images.lengths
    _write(*shape, *given, work, *places)
    return images


@kernel
def _read_fields(addresses: Array, lengths: Array, fields: Array, is_message: Array) -> None:
    """Each field's number or length, and below that its address. Field 112 goes in place 0."""
    for row in range(len(lengths)):
        message, position = bytes_at(addresses[row], lengths[row]), 0
        while position < len(message):
            tag, position = read_varint(message, position)
            number, address, wire = 0, 0, tag & 7
            if wire in (_VARINT, _SIZED):
                number, position = read_varint(message, position)
            if tag < 8 or wire not in (_VARINT, _FIXED_64, _SIZED, _FIXED_32):
                position = len(message) + 1
            elif wire == _SIZED:
                address = addresses[row] + position
                position += number if 0 <= number <= len(message) else len(message)
            elif wire != _VARINT:
                position += 8 if wire == _FIXED_64 else 4
            place = 0 if tag >> 3 == _HLL_PLUS else tag >> 3
            is_sized = place in (0, _REGISTERS, _SPARSE_DATA)
            if position <= len(message) and place <= _SPARSE_DATA and is_sized == (wire == _SIZED):
                is_message[row] &= fields[1, place, row] == 0  # Two images in one cell, perhaps.
                fields[0, place, row], fields[1, place, row] = number, address
        is_message[row] &= position == len(message)


@kernel
def _check_contents(
    registers: Array,
    register_counts: Array,
    addresses: Array,
    lengths: Array,
    counts: Array,
    rows: Array,
    precisions: Array,
    sparse_precisions: Array,
    valid: Array,
) -> None:
    for row in range(len(valid)):
        if not valid[row]:
            continue
        low, high = precisions[row], sparse_precisions[row]
        ranks, highest = bytes_at(registers[row], register_counts[row]), U8(0)
        for index in range(len(ranks)):
            highest = max(highest, ranks[index])
        data, position, count, entry = bytes_at(addresses[row], lengths[row]), 0, 0, 0
        is_valid = highest <= 65 - low
        while is_valid and position < len(data):
            step, position = read_varint(data, position)
            # Entries with a rank differ in their register, and each is one that some hash gives.
            is_new = entry < flag_of(low, high) or entry + step >> 6 > entry >> 6
            entry, count = entry + step, count + 1
            is_valid = 0 < step < 1 << 31 and is_new
            is_valid &= entry_of(hash_of_entry(entry, low, high), low, high) == entry
        is_valid &= position == len(data) and (count == counts[row] or len(ranks) > 0)
        valid[row] = is_valid and (rows[row] == 0 or count > 0 or highest > 0)


@kernel
def _unpack(
    addresses: Array,
    lengths: Array,
    precisions: Array,
    sparse_precisions: Array,
    states: Array,
    sizes: Array,
) -> None:
    for row in range(len(sizes)):
        data, position, entry = bytes_at(addresses[row], lengths[row]), 0, 0
        if sizes[row]:
            bytes_at(states[row], 1)[0] = SPARSE if len(data) else DENSE
        tokens = u32_at(states[row] + 1, sizes[row] >> 2 if len(data) else 0)
        for index in range(len(tokens)):
            step, position = read_varint(data, position)
            entry += step
            tokens[index] = token_of(hash_of_entry(entry, precisions[row], sparse_precisions[row]))


@kernel
def _write(
    precision: int,
    sparse_precision: int,
    rows: Array,
    value_types: Array,
    is_dense: Array,
    work: Array,
    addresses: Array,
    lengths: Array,
    targets: Array,
    sizes: Array,
) -> None:
    for row in range(len(sizes)):
        tokens = u32_at(addresses[row], 0 if is_dense[row] else lengths[row] >> 2)
        hashes, entries = work[0, : len(tokens)], work[1, : len(tokens)]
        for index in range(len(tokens)):
            hashes[index] = hash_of(tokens[index])
        size = order_entries(hashes, precision, sparse_precision, entries)
        size = lengths[row] if is_dense[row] else size
        has_data = is_dense[row] or sparse_precision > 0
        # The inner message's length: a byte for each tag, and one for each precision.
        inner = 2 + 2 * (sparse_precision > 0) + (1 + varint_size(size) + size) * has_data
        inner += (1 + varint_size(len(tokens))) * (len(tokens) > 0)
        image, position = bytes_at(targets[row], sizes[row]), 0
        for field, wire, number, is_written in (
            (I64(_KIND), I64(_VARINT), I64(_HLL_PLUS), True),
            (_ROWS, _VARINT, rows[row], True),
            (_VERSION, _VARINT, _ENCODING, True),
            (_VALUE_TYPE, _VARINT, value_types[row], value_types[row] > 0),
            (_HLL_PLUS, _SIZED, inner, True),
            (_ENTRIES, _VARINT, len(tokens), len(tokens) > 0),
            (_PRECISION, _VARINT, precision, True),
            (_SPARSE_PRECISION, _VARINT, sparse_precision, sparse_precision > 0),
            (_REGISTERS if is_dense[row] else _SPARSE_DATA, _SIZED, size, has_data),
        ):
            if is_written:
                position = write_varint(image, position, field << 3 | wire)
                position = write_varint(image, position, number)
        sizes[row], previous = position + size, U64(0)
        if is_dense[row]:
            copy_bytes(targets[row] + position, addresses[row], size)
        for entry in entries:
            position, previous = write_varint(image, position, I64(entry - previous)), entry
