"""A round trip through a real, local Spark. Opt in with DFSKETCH_TEST_SPARK=1; it needs Java."""

import os
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dfsketch

pytestmark = [
    pytest.mark.skipif(
        not os.environ.get("DFSKETCH_TEST_SPARK"), reason="DFSKETCH_TEST_SPARK is not set"
    ),
    pytest.mark.filterwarnings("ignore"),  # Spark's own.
]
SIZES = [1, 5, 200, 3000, 50_000]


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    from pyspark.sql import SparkSession

    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    os.environ["PYSPARK_PYTHON"] = sys.executable
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
    }
    session = SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()
    yield session
    session.stop()


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *((name, kind) for name in ("hll", "theta") for kind in ("Int32", "Int64", "string")),
        ("theta", "Float64"),
    ],
)
def test_round_trip(spark, tmp_path, name, kind):
    template = {"hll": dfsketch.HllSketch, "theta": dfsketch.ThetaSketch}[name](floats="double")
    values = pd.Series([*range(-9, sum(SIZES) - 9), None], dtype="Int64").astype(kind)
    rows = pd.DataFrame({"k": [*np.repeat(SIZES, SIZES), SIZES[0]], "v": values})
    rows.to_parquet(tmp_path / "rows")
    ours = rows.groupby("k")["v"].sketch.build(template)
    ours.sketch.to_datasketches().reset_index().to_parquet(tmp_path / "ours")

    built = spark.sql(f"select k, {name}_sketch_agg(v) v from parquet.`{tmp_path}/rows` group by k")
    built.write.parquet(str(tmp_path / "theirs"))
    imported = pd.read_parquet(tmp_path / "theirs").set_index("k")["v"].sort_index()
    assert imported.sketch.estimate().tolist() == pytest.approx(SIZES, rel=0.06)
    assert ours.sketch.merge_with(imported).sketch.estimate().equals(ours.sketch.estimate())

    def estimates_in_spark(frame):
        merged = frame.groupBy("k").agg({"v": f"{name}_union_agg"}).toDF("k", "v").orderBy("k")
        return [row[0] for row in merged.selectExpr(f"{name}_sketch_estimate(v)").collect()]

    exported = spark.read.parquet(str(tmp_path / "ours"))
    assert estimates_in_spark(exported) == pytest.approx(SIZES, rel=0.06)
    assert estimates_in_spark(exported.union(built)) == estimates_in_spark(exported)


def test_the_recipes_of_the_manual(spark):
    rows = pd.DataFrame({"country": ["de", "fr", "fr", None] * 5000, "user": range(20_000)})
    names = {"events": spark.createDataFrame(rows).repartition(9, "country")}  # Some are empty.
    page = (Path(__file__).parents[2] / "docs" / "spark.md").read_text("utf-8")
    exec("".join(re.findall(r"^```py\n(.*?)^```", page, re.DOTALL | re.MULTILINE)), names)
    wanted = dfsketch.aggregate(rows, names["MEASURES"], by="country", output="pyarrow").to_pylist()
    assert names["on_the_driver"].to_pylist() == names["merged"].to_pylist() == wanted
