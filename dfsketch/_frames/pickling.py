"""The names that pickled pandas columns refer to. Stored pickles need them to stay."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pyarrow as pa

if TYPE_CHECKING:
    from pandas.api.extensions import ExtensionArray, ExtensionDtype


def _restore_dtype() -> ExtensionDtype:
    from dfsketch._frames.pandas.sketch_array import SketchDtype

    return SketchDtype()


def _restore_column(cells: list[bytes | None]) -> ExtensionArray:
    from dfsketch._frames.pandas.sketch_array import SketchArray

    return SketchArray(pa.array(cells, pa.large_binary()))


_restore_dtype.__module__ = _restore_column.__module__ = "dfsketch"
