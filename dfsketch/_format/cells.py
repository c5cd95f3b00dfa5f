"""Stored cells: a header, a body and a checksum. Nothing reaches a kernel unchecked."""

import re

import numpy as np
import pyarrow as pa

from dfsketch._base import arrow
from dfsketch._base.arrays import I64, Array, offsets_of, rows_by_label
from dfsketch._base.errors import CorruptSketchError
from dfsketch._base.intrinsics import bytes_at, u32_at
from dfsketch._base.jit import kernel
from dfsketch._base.spans import Spans
from dfsketch._base.threads import parallel_map, weighted_slices
from dfsketch._families.datasketches.images import look_like_images, read_images
from dfsketch._format.foreign import advice_on, read_foreign
from dfsketch._format.header import MAGIC, PREFIX, VERSION, read_header, write_header
from dfsketch._hashing.xxh3 import hash_spans, key_for
from dfsketch._states.decoded_column import MISSING, BadCell, Sketches, at_rows, require
from dfsketch._states.family import Family

TASK_BYTES = 4 << 20
_CHECKSUM_SIZE = 4
_PREFIX_SIZE = PREFIX.size
_START = (*MAGIC, VERSION)
_PRINTED_CELL = re.compile(rb"(\w+\()?~[\d,.]+|top of \d")


def encode(sketches: Sketches) -> pa.Array:
    """The column as Arrow binary."""
    headers = Spans.of_bytes(*map(write_header, sketches.families))
    missing = sketches.missing
    present = sketches[~missing]
    headers = headers[present.labels]
    sizes = np.zeros(len(sketches), np.int64)
    sizes[~missing] = headers.lengths + present.bodies.lengths + _CHECKSUM_SIZE
    offsets = offsets_of(sizes)
    data = np.empty(offsets[-1], np.uint8)
    cells = Spans.of_packed(data, offsets)[~missing]

    def write(part: slice) -> None:
        targets = cells[part]
        headers[part].copy_to(targets.addresses)
        present.bodies[part].copy_to(targets.addresses + headers.lengths[part])
        ends = targets.addresses + targets.lengths - _CHECKSUM_SIZE
        Spans.of_rows(_checksums(targets)[:, None]).copy_to(ends)

    parallel_map(write, weighted_slices(offsets_of(cells.lengths), TASK_BYTES))
    return arrow.from_packed(data, offsets, missing)


def decode(
    cells: Spans,
    missing: Array | None = None,
    *,
    first_row: int | None = 0,
    format: str | None = None,
) -> Sketches:
    """Validate cells. Errors name rows counted from `first_row`, unless that is None."""

    def read(part: slice) -> Sketches | BadCell:
        present = np.ones(part.stop - part.start, "?") if missing is None else ~missing[part]
        try:
            if format is not None:
                return read_foreign(format, cells[part], present)
            return _decode(cells[part], present)
        except BadCell as bad:
            return BadCell(part.start + bad.row, bad.reason)

    parts = []
    for part in parallel_map(read, weighted_slices(offsets_of(cells.lengths), TASK_BYTES)):
        if isinstance(part, BadCell):
            place = "" if first_row is None else f"row {first_row + part.row}: "
            hint = _other_format(cells[part.row : part.row + 1].to_bytes(), format)
            raise CorruptSketchError(place + part.reason + hint)
        parts.append(part)
    return Sketches.concat(parts)


def is_sketch(cell: bytes) -> bool:
    try:
        decode(Spans.of_bytes(cell))
    except CorruptSketchError:
        return False
    return True


def resembles_sketch(cell: bytes) -> bool:
    """Also true of a cell that is damaged further on, or that a newer release wrote."""
    if len(cell) >= _PREFIX_SIZE:
        magic, version, _, parameter_size = PREFIX.unpack_from(cell)
        if magic == MAGIC and 0 < version < 16 and parameter_size < len(cell):
            return True
    return is_sketch(cell)


def explain_non_sketch(cell: bytes) -> str:
    if advice := advice_on(cell):
        return advice
    if _PRINTED_CELL.match(cell):
        return (
            f"{cell[:60].decode(errors='replace')!r} is a printed estimate, which has lost its "
            "sketch; write sketches with to_text() and read them with from_text()"
        )
    return (
        f"not a sketch (it starts with {cell[:8]!r}); to count raw values, "
        "call distinct() or distinct_sketch()"
    )


def _other_format(cell: bytes, format: str | None) -> str:
    if format is None:
        return ""
    if cell.startswith(MAGIC):
        return "; this is in dfsketch's own format, so leave `format` out"
    advice = advice_on(cell)
    return f"; {advice}" if advice and format not in advice else ""


def _checksums(cells: Spans) -> Array:
    covered = cells.first(np.maximum(cells.lengths - _CHECKSUM_SIZE, 0))
    return hash_spans(covered, key_for(0)).astype(np.uint32)


def _decode(cells: Spans, present: Array) -> Sketches:
    cells = cells.keep(present)
    header_sizes = np.zeros(len(cells), np.int64)
    _measure_headers(cells.addresses, cells.lengths, _checksums(cells), header_sizes)
    damaged = present & (header_sizes == 0)
    if not damaged.any():
        return _read_native(cells, header_sizes)
    is_image = damaged & look_like_images(cells)
    if (damaged & ~is_image).any():
        row = int((damaged & ~is_image).argmax())
        raise BadCell(row, _explain_damage(cells[row : row + 1].to_bytes()))
    native, images = _read_native(cells, header_sizes), is_image.nonzero()[0]
    with at_rows(images):
        parts = [(np.arange(len(cells)), native), (images, read_images(cells[images]))]
    return Sketches.assemble(len(cells), parts)


def _read_native(cells: Spans, header_sizes: Array) -> Sketches:
    """Read the intact cells. Those with no header size come out as missing."""
    families, labels = _read_headers(cells.first(header_sizes))
    body_sizes = (cells.lengths - header_sizes - _CHECKSUM_SIZE) * (header_sizes > 0)
    sketches = Sketches(families, labels, cells.skip(header_sizes).first(body_sizes))
    for family, rows in sketches.by_family():
        filled = rows[body_sizes[rows] > 0]
        with at_rows(filled):
            require(family.is_valid(sketches.bodies[filled]), f"invalid {family.name} contents")
    return sketches


def _read_headers(headers: Spans) -> tuple[list[Family], Array]:
    labels = np.full(len(headers), MISSING)
    rows = headers.lengths.nonzero()[0]
    digests = hash_spans(headers[rows], key_for(0))
    if (digests == digests[:1]).all():
        alike = [rows] if len(rows) else []
    else:
        alike = [
            rows[same] for _, same in rows_by_label(np.unique(digests, return_inverse=True)[1])
        ]
    families = []
    for label, same in enumerate(alike):
        labels[same] = label
        try:
            families.append(read_header(headers[same[:1]].to_bytes()))
        except CorruptSketchError as error:
            raise BadCell(same[0], str(error)) from None
    return families, labels


def _explain_damage(cell: bytes) -> str:
    if not cell.startswith(MAGIC):
        return explain_non_sketch(cell)
    if len(cell) < _PREFIX_SIZE + _CHECKSUM_SIZE:
        return f"the sketch is cut off after {len(cell)} bytes"
    if cell[2] > VERSION:
        return (
            f"the sketch has format version {cell[2]}, and this release reads up to "
            f"version {VERSION}; upgrade dfsketch"
        )
    return "the sketch fails its checksum: its bytes were changed, cut off or added to"


@kernel
def _measure_headers(addresses: Array, lengths: Array, checksums: Array, sizes: Array) -> None:
    """Set the header size of each intact cell."""
    for row in range(len(sizes)):
        cell, end = bytes_at(addresses[row], lengths[row]), lengths[row] - _CHECKSUM_SIZE
        if end < _PREFIX_SIZE or (cell[0], cell[1], cell[2]) != _START:
            continue
        size = _PREFIX_SIZE + I64(cell[4]) + 256 * I64(cell[5])
        if size <= end and u32_at(addresses[row] + end, 1)[0] == checksums[row]:
            sizes[row] = size
