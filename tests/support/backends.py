"""One way to call `.sketch` on each library and engine, so that a test is written once."""

from dataclasses import dataclass

import pyarrow as pa
import pytest

import dfsketch


def plain(value):
    """A cell as a comparable Python value: sketches as bytes, and None for missing."""
    if isinstance(value, dfsketch.Sketch):
        return value.to_bytes()
    if value is None or type(value).__name__ == "NAType" or value != value:
        return None
    return value


@dataclass
class Pandas:
    storage: str

    def frame(self, data):
        pd = pytest.importorskip("pandas")
        table = pa.table(data)
        if self.storage == "arrow":
            return table.to_pandas(types_mapper=pd.ArrowDtype)
        return table.to_pandas().convert_dtypes() if self.storage == "masked" else table.to_pandas()

    def whole(self, data, call):
        """`call` gets the accessor of column v, and a function that names another column."""
        frame = self.frame(data)
        return plain(call(frame["v"].sketch, frame.get))

    def grouped(self, data, call):
        frame = self.frame(data)
        result = call(frame.groupby("k")["v"].sketch, frame.get)
        return {key: plain(value) for key, value in result.items()}

    def rows(self, data, call, over=None):
        frame = self.frame(data)
        result = call((frame.groupby(over) if over else frame)["v"].sketch, frame.get)
        if result.ndim == 2:
            return [{k: plain(v) for k, v in row.items()} for row in result.to_dict("records")]
        return [plain(value) for value in result]


@dataclass
class Polars:
    engine: str

    def run(self, data, query):
        pl = pytest.importorskip("polars")
        frame = pl.from_arrow(pa.table(data))
        if self.engine in ("eager", "series"):
            return query(frame, pl.col)
        lazy = query(frame.lazy(), pl.col)
        result = lazy.collect(engine=self.engine)
        # Before Polars 1.32, nothing can tell the dtype of `top` in advance.
        unknowable = () if hasattr(pl, "self_dtype") else (pl.Unknown,)
        for (name, planned), found in zip(lazy.collect_schema().items(), result, strict=True):
            is_ranking = isinstance(found.dtype, pl.List) and planned in unknowable
            assert name == found.name and (planned == found.dtype or is_ranking)
        return result

    def whole(self, data, call):
        if self.engine == "series":
            return plain(self.run(data, lambda frame, _: call(frame["v"].sketch, frame.get_column)))
        return self.run(data, lambda frame, col: frame.select(call(col("v").sketch, col))).item()

    def grouped(self, data, call):
        result = self.run(data, lambda f, col: f.group_by("k").agg(call(col("v").sketch, col)))
        return dict(result.rows())

    def rows(self, data, call, over=None):
        def query(frame, col):
            if self.engine == "series" and not over:
                return call(frame["v"].sketch, frame.get_column).to_frame()
            expr = call(col("v").sketch, col)
            return frame.with_columns(expr.over(over) if over else expr)

        return self.run(data, query)["v"].to_list()


BACKENDS = {
    **{f"pandas-{storage}": Pandas(storage) for storage in ("numpy", "masked", "arrow")},
    **{f"polars-{e}": Polars(e) for e in ("series", "eager", "in-memory", "streaming")},
}
