"""How the decoder hands a file back to pyarrow."""

import numpy as np

from dfsketch._base.arrays import Array

# Kernels move whole words, so each buffer has this many spare bytes or items at its end.
SLACK = 32


class Declined(Exception):
    """The bytes are damaged, or use a feature that the decoder lacks."""


def expect(*conditions: Array | np.bool_ | bool) -> None:
    if not all(map(np.all, conditions)):
        raise Declined
