"""Write HLL_8 images that DataSketches and Spark read."""

import numpy as np

from dfsketch._base.arrays import Array
from dfsketch._base.intrinsics import bytes_at
from dfsketch._base.jit import kernel
from dfsketch._base.spans import Spans
from dfsketch._states.two_modes import split_modes

FAMILY, VERSION = 7, 1
LIST, SET, ARRAY = 0, 1, 2
PREAMBLE_WORDS = np.array([2, 3, 10])  # By mode.
HLL_4, HLL_6, HLL_8 = 0, 1, 2
EMPTY, COMPACT, OUT_OF_ORDER = 4, 8, 16
LIST_LIMIT = 7

# A SET's count lies where an ARRAY's running estimate starts.
PREAMBLE = np.dtype(
    [
        *((name, "u1") for name in ("words", "version", "family", "lg_k", "lg_table", "flags")),
        ("list_count_or_floor", "u1"),
        ("mode_and_type", "u1"),
        ("set_count", "<u4"),
        ("rest_of_estimate", "<u4"),
        ("inverse_sums", "<f8", 2),
        ("at_floor", "<u4"),
        ("exceptions", "<u4"),
    ]
)


def write_images(lg_k: int, bodies: Spans) -> Spans:
    is_dense, contents = split_modes(bodies)
    counts = np.where(is_dense, 0, contents.lengths // 4)
    modes = np.select([is_dense, counts > LIST_LIMIT], [ARRAY, SET], LIST)
    lg_set = np.ceil(np.log2(np.maximum(counts / 0.75, 32)))

    heads = np.zeros(len(bodies), PREAMBLE)
    heads["words"], heads["mode_and_type"] = PREAMBLE_WORDS[modes], modes + 4 * HLL_8
    heads["version"], heads["family"], heads["lg_k"] = VERSION, FAMILY, lg_k
    heads["lg_table"] = np.choose(modes, [3, lg_set, 0])
    # Unless an array is out of order, readers return its running estimate, which is unknown.
    heads["flags"] = np.select([is_dense, counts == 0], [OUT_OF_ORDER, COMPACT | EMPTY], COMPACT)
    heads["list_count_or_floor"], heads["set_count"] = counts * (modes == LIST), counts
    sums, zeros = np.zeros((len(bodies), 2)), np.zeros(len(bodies), np.int64)
    _summarize(contents.addresses, contents.lengths * is_dense, sums, zeros)
    heads["inverse_sums"], heads["at_floor"] = sums, zeros

    data, offsets = contents.keep(~is_dense).pack()
    tokens = data.view(np.uint32)
    tokens[:] = (tokens & 63) + 1 << 26 | tokens >> 6  # As coupons: a rank above a slot.
    preambles = Spans.of_rows(heads[:, None]).first(4 * PREAMBLE_WORDS[modes])
    return Spans.join(preambles, Spans.of_packed(data, offsets), contents.keep(is_dense))


@kernel
def _summarize(addresses: Array, lengths: Array, sums: Array, zeros: Array) -> None:
    """Readers trust these: 2**-rank summed over the ranks below 32 and the rest, and the zeros."""
    for row in range(len(zeros)):
        for rank in bytes_at(addresses[row], lengths[row]):
            sums[row, rank >> 5] += 1 / (np.uint64(1) << rank)
            zeros[row] += rank == 0
