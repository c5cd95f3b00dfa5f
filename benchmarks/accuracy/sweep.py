"""Every family from 1 to 10 million distinct values. A trial updates one sketch size by size."""

from collections.abc import Callable
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import dfsketch
from benchmarks.harness import DOCS
from dfsketch import classic
from dfsketch._states.likelihood import relative_error

INPUTS = ("random", "sequential", "skewed")
TRIALS = {31_623: 1000, 10**6: 100, 10**7: 30}  # By the largest size that they reach.


class Subject(NamedTuple):
    new: Callable[[int], dfsketch.Sketch]
    answers: str = "distinct"
    theory: Callable | None = None  # The relative standard error; None for a constant factor.
    switch: int = 0  # The last size in sparse form.

    def sizes(self):
        grid = np.rint(np.logspace(0, 7, 15))
        near = np.rint(self.switch * np.array([0.5, 0.9, 1, 1.02, 1.1, 1.3, 1.6, 2, 3]))
        return sorted({*grid.astype(int), *near.astype(int), self.switch + 1} - {0})


SUBJECTS = {
    "DistinctSketch()": Subject(
        lambda _: dfsketch.DistinctSketch(),
        "distinct",
        lambda n: relative_error(n, 2**14, 0.25),
        4096,
    ),
    "HllSketch()": Subject(
        lambda _: dfsketch.HllSketch(), "distinct", lambda n: relative_error(n, 2**12, 1.0), 384
    ),
    "ThetaSketch()": Subject(
        lambda _: dfsketch.ThetaSketch(),
        "distinct",
        lambda n: np.sqrt(np.maximum(1 / 4096 - 1 / n, 0)),
        4096,
    ),
    "TurnstileSketch()": Subject(
        lambda _: dfsketch.TurnstileSketch(),
        "distinct",
        lambda n: relative_error(n, 2**10, 0.0),
        4096,
    ),
    # The median of five normal rows has 0.536 of one row's error.
    "F2Sketch()": Subject(
        lambda _: dfsketch.F2Sketch(), "f2", lambda n: 0.536 * np.sqrt(2 / 2048 * (1 - 1 / n)), 5120
    ),
    "MorrisCounter()": Subject(
        lambda seed: dfsketch.MorrisCounter(seed=seed), "rows", lambda n: 0.01 * np.sqrt(1 - 1 / n)
    ),
    "LogLog()": Subject(
        lambda seed: classic.LogLog(seed=seed), "distinct", lambda n: np.full(len(n), 1.30 / 16)
    ),
    "AveragedMorris(100)": Subject(
        lambda seed: classic.AveragedMorris(100, seed), "rows", lambda n: np.sqrt((1 - 1 / n) / 200)
    ),
    "TugOfWar(8)": Subject(
        lambda seed: classic.TugOfWar(8, seed=seed), "f2", lambda n: np.sqrt((1 - 1 / n) / 4)
    ),
    "SimpleCount(9)": Subject(lambda seed: classic.SimpleCount(9, seed=seed)),
    "MinHashCount(1)": Subject(lambda seed: classic.MinHashCount(1, seed=seed)),
    "MinHashCount(9)": Subject(lambda seed: classic.MinHashCount(9, seed=seed)),
    "Tidemark(9)": Subject(lambda seed: classic.Tidemark(9, seed=seed)),
}


def _trial(kind, seed, size):
    rng = np.random.default_rng([seed, INPUTS.index(kind)])
    values = (
        np.arange(size) + seed * 10**8 if kind == "sequential" else rng.integers(0, 2**63, size)
    )
    counts = (
        np.maximum(300 // np.arange(1, size + 1), 1) if kind == "skewed" else np.ones(size, int)
    )
    rows, ends = np.repeat(values, counts), np.cumsum(counts)
    truths = {"distinct": np.arange(1, size + 1), "rows": ends, "f2": np.cumsum(counts**2)}
    for name, subject in SUBJECTS.items():
        sketch, start = subject.new(seed), 0
        for n in (n for n in subject.sizes() if n <= size):
            sketch.update(rows[start : ends[n - 1]])
            start, truth, (lower, upper) = (
                ends[n - 1],
                truths[subject.answers][n - 1],
                sketch.bounds(),
            )
            yield name, kind, n, sketch.estimate() / truth, lower <= truth <= upper


def run():
    records = [
        record
        for kind in INPUTS
        for seed in range(max(TRIALS.values()))
        for record in _trial(
            kind, seed, max(size for size, count in TRIALS.items() if seed < count)
        )
    ]
    return pd.DataFrame(records, columns=["name", "input", "n", "ratio", "covered"])


def _summary(trials):
    errors = trials["ratio"] - 1
    return pd.Series(
        {
            "bias": errors.mean(),
            "rmse": (errors**2).mean() ** 0.5,
            "coverage": trials["covered"].mean(),
        }
    )


def relative_errors(results):
    subjects = {name: subject for name, subject in SUBJECTS.items() if subject.theory}
    figure, axes = plt.subplots(
        len(subjects), 3, figsize=(11, 1.9 * len(subjects)), sharex=True, layout="constrained"
    )
    rows = []
    for (name, subject), (bias, rmse, coverage) in zip(subjects.items(), axes, strict=True):
        sizes = np.array(subject.sizes())
        theory = np.where(sizes > subject.switch, subject.theory(sizes), 0)
        row = {"Sketch": f"`{name}`", "Theory": f"{theory[-1]:.2%}"}
        own = results[results["name"] == name]
        for kind, trials in own.groupby("input"):
            curve = trials.groupby("n")[["ratio", "covered"]].apply(_summary)
            for axis, measure in zip((bias, rmse, coverage), curve, strict=True):
                axis.plot(100 * curve[measure], ".-", linewidth=1, label=kind)
            large = _summary(trials[trials["n"] >= 10**5])
            row[kind] = f"{large['bias']:+.2%}, {large['rmse']:.2%}, {large['coverage']:.0%}"
        row["Lowest coverage"] = f"{own.groupby('n')['covered'].mean().min():.1%}"
        rows.append(row)
        rmse.plot(sizes, 100 * theory, "k--", linewidth=1, label="theory")
        bias.axhline(0, color="k", linestyle="--", linewidth=1)
        coverage.axhline(95, color="k", linestyle="--", linewidth=1)
        bias.set(xscale="log", ylabel=name, ylim=(-80 * theory[-1], 80 * theory[-1]))
        rmse.set(ylim=(0, 170 * theory[-1]))
        coverage.set(ylim=(80, 101))
    for axis, title in zip(
        axes[0], ("Bias, %", "RMSE, %", "Coverage of 95% bounds, %"), strict=True
    ):
        axis.set(title=title)
    axes[0, 1].legend(fontsize=7, loc="upper left")
    figure.supxlabel("Distinct values")
    figure.savefig(DOCS / "figures" / "relative-errors.png", dpi=90)
    return rows


def constant_factors(results):
    names, levels = (
        [name for name, subject in SUBJECTS.items() if not subject.theory],
        [0.05, 0.5, 0.95],
    )
    figure, axes = plt.subplots(1, len(names), figsize=(11, 3), sharey=True, layout="constrained")
    rows = []
    for name, axis in zip(names, axes, strict=True):
        own = results[results["name"] == name]
        sketch = SUBJECTS[name].new(0).update(range(99))
        row = {
            "Sketch": f"`{name}`",
            "Factor of `bounds()`": f"{sketch.bounds()[1] / sketch.estimate():.1f}",
        }
        for colour, (kind, trials) in enumerate(own.groupby("input")):
            curves = trials.groupby("n")["ratio"].quantile(levels).unstack()
            axis.plot(curves, color=f"C{colour}", linewidth=1)[0].set_label(kind)
            quantiles = trials[trials["n"] >= 100]["ratio"].quantile(levels)
            row[kind] = ", ".join(f"{quantile:.2f}" for quantile in quantiles)
        rows.append(row | {"Coverage": f"{own['covered'].mean():.1%}"})
        axis.axhline(1, color="k", linestyle="--", linewidth=1)
        axis.set(xscale="log", yscale="log", title=name, xlabel="Distinct values")
    axes[0].set(ylabel="Estimate / truth: 5%, 50%, 95%")
    axes[0].legend(fontsize=7)
    figure.savefig(DOCS / "figures" / "constant-factors.png", dpi=90)
    return rows
