"""The classes of a column's Python objects, which its conversion to Arrow does not keep."""

import itertools
from collections.abc import Collection
from typing import Any

import numpy as np

from dfsketch._inputs.columns import is_scalar
from dfsketch._inputs.key_columns import holds_objects

_SAMPLED_ROWS = 1024


def sampled_classes(values: Any) -> set[type]:
    if is_scalar(values):
        return {type(values)}
    values = getattr(getattr(values, "dtype", None), "categories", values)
    if isinstance(values, list | tuple) or holds_objects(values):
        rows = np.ravel(values) if isinstance(values, np.ndarray) else values
        return set(map(type, getattr(rows, "iloc", rows)[:: len(rows) // _SAMPLED_ROWS + 1]))
    if isinstance(values, Collection) and not hasattr(values, "shape"):
        return set(map(type, itertools.islice(values, _SAMPLED_ROWS)))
    return set()
