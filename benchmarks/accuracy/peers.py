"""Error and stored size beside DataSketches, and error beside Polars and DuckDB."""

import io
from functools import partial

import datasketches as ds
import matplotlib.pyplot as plt
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import dfsketch
from benchmarks import peers
from benchmarks.harness import DOCS

VALUES_PER_REGISTER = 100
TRIALS = 2400  # A mean square then has a sampling error of sqrt(2 / TRIALS), under 3%.
CODECS = ("zstd", "snappy")


def _united(new, union, halves):
    for half in halves:
        peers.datasketches_loop(sketch := new(), half)
        union.update(sketch)
    return union


def _trial(bits, trial):
    """Each contender's estimate and bytes, for the merge of two halves."""
    half = (VALUES_PER_REGISTER << bits) // 2
    halves = [range(part * half, (part + 1) * half) for part in (2 * trial, 2 * trial + 1)]
    ours = dfsketch.merge(
        dfsketch.DistinctSketch(bits).update(np.arange(own.start, own.stop)) for own in halves
    )
    hll = _united(partial(ds.hll_sketch, bits, ds.HLL_8), ds.hll_union(bits), halves)
    cpc = _united(partial(ds.cpc_sketch, bits), ds.cpc_union(bits), halves).get_result()
    hll_8, hll_4 = hll.get_result(ds.HLL_8), hll.get_result(ds.HLL_4)
    return {
        "DistinctSketch": (ours.estimate(), ours.to_bytes()),
        "DataSketches HLL_8": (hll_8.get_estimate(), hll_8.serialize_compact()),
        "DataSketches HLL_4": (hll_4.get_estimate(), hll_4.serialize_compact()),
        "DataSketches CPC": (cpc.get_estimate(), cpc.serialize()),
    }


def _parquet_size(cells, codec):
    file, table = io.BytesIO(), pa.table({"v": cells})
    pq.write_table(table, file, compression=codec, use_dictionary=False, write_statistics=False)
    return file.tell() / len(cells)


def size_against_error():
    trials = {bits: [_trial(bits, trial) for trial in range(TRIALS)] for bits in (10, 12, 14)}
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.4), sharey=True, layout="constrained")
    rows = []
    for name in trials[10][0]:
        points = []
        for bits, results in trials.items():
            estimates, cells = zip(*(result[name] for result in results), strict=True)
            error = peers.relative_error(np.array(estimates), VALUES_PER_REGISTER << bits)
            sizes = {"Raw": np.mean(list(map(len, cells)))}
            sizes |= {codec: _parquet_size(cells, codec) for codec in CODECS}
            points.append((*sizes.values(), 100 * error))
            rows.append(
                {"Sketch": name, "Size parameter": bits, "RMSE": f"{error:.2%}"}
                | {f"{form} bytes": f"{size:,.0f}" for form, size in sizes.items()}
                | {f"{codec} cost": f"{8 * sizes[codec] * error**2:.2f}" for codec in CODECS}
            )
        *curves, errors = zip(*points, strict=True)
        for axis, own in zip(axes, curves, strict=True):
            axis.loglog(own, errors, "o-", label=name)
    axes[0].set(xlabel="Raw bytes", ylabel="RMSE, %")
    for axis, codec in zip(axes[1:], CODECS, strict=True):
        axis.set(xlabel=f"Bytes in {codec} Parquet")
    axes[-1].legend()
    figure.savefig(DOCS / "figures" / "size-against-error.png", dpi=100)
    return rows


def engines():
    contenders = {
        "dfsketch": peers.aggregate,
        **{name: peers.PEERS[name] for name in (peers.APPROXIMATE, "DuckDB")},
    }
    rows = []
    for count in (100, 10_000, 500_000):
        values = np.random.default_rng(count).integers(0, 2**63, 200 * count)
        table = pa.table({"k": np.arange(len(values)) // count, "v": values})
        row = {"Distinct values": f"{count:,}"}
        for name, prepare in contenders.items():
            row[name] = f"{peers.relative_error(peers.counts(prepare(table, ['k'])()), count):.2%}"
        rows.append(row)
    return rows
