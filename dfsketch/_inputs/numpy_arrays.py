"""NumPy arrays as Arrow arrays."""

import numpy as np
import pyarrow as pa

from dfsketch._base.arrays import Array
from dfsketch._base.arrow import either, from_numpy
from dfsketch._inputs.python_values import from_objects, struct_of
from dfsketch._inputs.times import in_arrow_unit


def from_ndarray(values: Array, missing: Array | None = None) -> pa.Array:
    """Convert a vector; the rows of a matrix or record array are one value each."""
    if values.dtype.names or values.ndim > 1:
        names = values.dtype.names
        parts = [values[name] for name in names] if names else list(values.swapaxes(0, 1))
        fields = [from_ndarray(part) for part in parts]
        return fields[0] if len(fields) == 1 else struct_of(fields, len(values))
    if isinstance(values, np.ma.MaskedArray):
        return from_ndarray(values.data, np.ma.getmaskarray(values))
    if not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    kind = values.dtype.kind
    if kind in "biuf" and values.itemsize <= 8:
        return from_numpy(values, missing)
    if kind in "Mm":
        times, unit = in_arrow_unit(values)
        arrow_type = pa.timestamp(unit) if kind == "M" else pa.duration(unit)
        return from_numpy(times.view(np.int64), either(missing, np.isnat(times)), arrow_type)
    if kind in "OSUT":
        objects = values.astype(object, copy=False)
        return from_objects(objects if missing is None else np.where(missing, None, objects))  # type: ignore[call-overload]
    raise TypeError(f"cannot hash values of dtype {values.dtype}")
