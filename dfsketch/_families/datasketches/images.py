"""Recognise DataSketches images, and refuse by name those that cannot be read."""

import numpy as np

from dfsketch._base.arrays import Array, rows_by_label
from dfsketch._base.spans import Spans
from dfsketch._families.datasketches import hll_writer, theta_writer
from dfsketch._families.datasketches.hll_reader import read_hll
from dfsketch._families.datasketches.theta_reader import read_theta
from dfsketch._states.decoded_column import BadCell, Sketches, at_rows, require

_FAMILY_NAMES = (
    *("Alpha Theta", "updatable Theta", "compact Theta", "Theta union", "Theta intersection"),
    *("Theta difference", "HLL", "Quantiles", "Tuple", "Frequent Items", "Reservoir"),
    *("Reservoir union", "VarOpt", "VarOpt union", "KLL", "CPC", "REQ", "Count-Min", "EBPPS"),
    *("t-digest", "Bloom filter"),
)
_READERS = {
    (hll_writer.FAMILY, hll_writer.VERSION): read_hll,
    (theta_writer.FAMILY, 3): read_theta,
    (theta_writer.FAMILY, 4): read_theta,
}
_MAX_VERSION = 31


def look_like_images(cells: Spans) -> Array:
    """Every image starts with its preamble's size, its serial version and its family."""
    words, versions, families = cells.byte(0) & 63, cells.byte(1), cells.byte(2)
    is_known = (families >= 1) & (families <= len(_FAMILY_NAMES))
    is_plausible = (words >= 1) & (words <= 10) & (versions >= 1) & (versions <= _MAX_VERSION)
    return np.asarray((cells.lengths >= 8) & is_known & is_plausible)


def read_images(images: Spans) -> Sketches:
    require(look_like_images(images), "not a DataSketches image")
    parts = []
    for label, rows in rows_by_label(256 * images.byte(2) + images.byte(1)):
        family, version = divmod(label, 256)
        if (family, version) not in _READERS:
            raise BadCell(
                rows[0],
                f"a DataSketches {_FAMILY_NAMES[family - 1]} sketch of serial version {version}; "
                "only HLL (version 1) and compact Theta (versions 3 and 4) can be read",
            )
        with at_rows(rows):
            parts.append((rows, _READERS[family, version](images[rows])))
    return Sketches.assemble(len(images), parts)
