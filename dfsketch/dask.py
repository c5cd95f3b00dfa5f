"""Import this module to add `.sketch` to Dask Series and their group-bys."""

from dfsketch import _dask  # noqa: F401

__all__: list[str] = []
