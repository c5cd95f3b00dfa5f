"""The names that pickled pandas columns refer to. Stored pickles need them to stay."""

from typing import Any

import pyarrow as pa


def _restore_dtype() -> Any:
    import pandas as pd

    return pd.api.types.pandas_dtype("dfsketch")


def _restore_column(cells: list[bytes | None]) -> Any:
    return _restore_dtype().__from_arrow__(pa.array(cells, pa.large_binary()))


_restore_dtype.__module__ = _restore_column.__module__ = "dfsketch"
