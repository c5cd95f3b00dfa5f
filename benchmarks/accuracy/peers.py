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

COUNT, TRIALS = 200_000, 300


def _ours(bits, halves):
    merged = dfsketch.merge(dfsketch.DistinctSketch(bits).update(half) for half in halves)
    return merged.estimate(), merged.to_bytes()


def _united(new, union, halves):
    for half in halves:
        peers.datasketches_loop(sketch := new(), half.tolist())
        union.update(sketch)
    return union


def _hll(kind, bits, halves):
    merged = _united(partial(ds.hll_sketch, bits, ds.HLL_8), ds.hll_union(bits), halves).get_result(
        kind
    )
    return merged.get_estimate(), merged.serialize_compact()


def _cpc(bits, halves):
    merged = _united(partial(ds.cpc_sketch, bits), ds.cpc_union(bits), halves).get_result()
    return merged.get_estimate(), merged.serialize()


def _parquet_size(cells):
    file = io.BytesIO()
    pq.write_table(
        pa.table({"v": cells}),
        file,
        compression="zstd",
        use_dictionary=False,
        write_statistics=False,
    )
    return file.tell() / len(cells)


def size_against_error():
    contenders = {
        "DistinctSketch": _ours,
        "DataSketches HLL_8": partial(_hll, ds.HLL_8),
        "DataSketches HLL_4": partial(_hll, ds.HLL_4),
        "DataSketches CPC": _cpc,
    }
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
    rows = []
    for name, build in contenders.items():
        points = []
        for bits in (10, 12, 14):
            inputs = (np.split(np.arange(COUNT) + trial * COUNT, 2) for trial in range(TRIALS))
            estimates, cells = zip(*(build(bits, halves) for halves in inputs), strict=True)
            error = peers.relative_error(np.array(estimates), COUNT)
            raw, packed = np.mean(list(map(len, cells))), _parquet_size(cells)
            points.append((raw, packed, 100 * error))
            rows.append(
                {
                    "Sketch": name,
                    "Size parameter": bits,
                    "RMSE": f"{error:.2%}",
                    "Raw bytes": f"{raw:,.0f}",
                    "Parquet bytes": f"{packed:,.0f}",
                    "Parquet bits times RMSE²": f"{8 * packed * error**2:.2f}",
                }
            )
        *sizes, errors = zip(*points, strict=True)
        for axis, own in zip(axes, sizes, strict=True):
            axis.loglog(own, errors, "o-", label=name)
    axes[0].set(xlabel="Raw bytes", ylabel="RMSE, %")
    axes[1].set(xlabel="Bytes in zstd Parquet")
    axes[1].legend()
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
