"""pandas' periods and intervals, where pandas has not registered their Arrow types.

Arrow then reads them as bare integers and structs, and leaves the type in the field's metadata.
"""

from typing import ClassVar, Self

import pyarrow as pa


class _PandasType(pa.ExtensionType):  # type: ignore[misc]
    name: ClassVar[str]

    def __init__(self, storage: pa.DataType, settings: bytes) -> None:
        self._settings = settings
        super().__init__(storage, self.name)

    def __arrow_ext_serialize__(self) -> bytes:
        return self._settings

    @classmethod
    def __arrow_ext_deserialize__(cls, storage: pa.DataType, settings: bytes) -> Self:
        return cls(storage, settings)


class _Period(_PandasType):
    name = "pandas.period"


class _Interval(_PandasType):
    name = "pandas.interval"


_TYPES = {kind.name: kind for kind in (_Period, _Interval)}


def with_extension(values: pa.Array, name: str, settings: bytes) -> pa.Array:
    """An array or a column as the named type, if that changes what its values mean."""
    if name not in _TYPES or isinstance(values.type, pa.BaseExtensionType):
        return values
    return _TYPES[name](values.type, settings).wrap_array(values)


def as_described(values: pa.Array, field: pa.Field) -> pa.Array:
    """`with_extension` for the type that the field's metadata names."""
    metadata = field.metadata or {}
    name = metadata.get(b"ARROW:extension:name", b"").decode(errors="replace")
    return with_extension(values, name, metadata.get(b"ARROW:extension:metadata", b""))


def fields_of(struct: pa.Array) -> list[pa.Array]:
    """The fields of a struct array or column, which are null where it is."""
    return list(map(as_described, struct.flatten(), struct.type))


def signature_of(kind: pa.DataType) -> str:
    """Text that tells types apart. Arrow's own omits an extension's settings."""
    if not isinstance(kind, pa.ExtensionType):
        return str(kind)
    return f"{kind.extension_name}{kind.__arrow_ext_serialize__().decode(errors='replace')}"
