"""Write compact Theta images in serial version 3, which every DataSketches release reads."""

import numpy as np

from dfsketch._base.arrays import INT64_MAX, Array
from dfsketch._base.spans import Spans

FAMILY = 3
EXACT = INT64_MAX  # The theta of a sketch that has dropped no key.
SEED_HASH = 0x93CC  # Of the default seed, 9001.
READ_ONLY, EMPTY, COMPACT, ORDERED = 2, 4, 8, 16

PREAMBLE = np.dtype(
    [
        *(
            (name, "u1")
            for name in ("words", "version", "family", "gap_bits", "count_size", "flags")
        ),
        ("seed_hash", "<u2"),
        ("count", "<u4"),
        ("unused", "<u4"),
        ("theta", "<u8"),
    ]
)


def thetas_of(bodies: Spans) -> Array:
    return np.where(
        bodies.lengths > 0, bodies.first(8).to_matrix(np.uint64, 1)[:, 0], np.uint64(EXACT)
    )


def write_images(bodies: Spans) -> Spans:
    keys, heads = bodies.skip(8), np.zeros(len(bodies), PREAMBLE)
    heads["version"], heads["family"], heads["seed_hash"] = 3, FAMILY, SEED_HASH
    heads["flags"] = READ_ONLY | COMPACT | ORDERED | EMPTY * (bodies.lengths == 0)
    heads["count"], heads["theta"] = keys.lengths // 8, thetas_of(bodies)
    words = np.select([heads["theta"] != np.uint64(EXACT), heads["count"] > 1], [3, 2], 1)
    heads["words"] = words
    return Spans.join(Spans.of_rows(heads[:, None]).first(8 * words), keys)
