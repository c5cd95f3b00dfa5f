"""What `plot` draws."""

import numpy as np
import pandas as pd
import pytest

import dfsketch

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("agg")
DAYS = pd.date_range("2025-03-29", periods=3)


@pytest.fixture
def ax():
    import matplotlib.pyplot as plt

    yield plt.subplots()[1]
    plt.close("all")


def sketches(index):
    cells = [
        dfsketch.DistinctSketch(6).update(np.arange(500 * row + 500)) for row in range(len(index))
    ]
    return pd.Series(cells, index, "dfsketch", "users")


def assert_has_band(line, band, series, confidence=0.95):
    bounds, xs = series.sketch.bounds(confidence), line.get_xdata(orig=False)
    assert line.get_ydata().tolist() == series.sketch.estimate().tolist()
    corners = {(x, y) for name in bounds for x, y in zip(xs, bounds[name], strict=True)}
    assert set(map(tuple, band.get_paths()[0].vertices)) == corners
    assert band.get_facecolor()[0][:3].tolist() == list(matplotlib.colors.to_rgb(line.get_color()))


@pytest.mark.parametrize(
    "index", [DAYS, DAYS.tz_localize("Europe/Berlin"), DAYS.to_period(), DAYS.date, [1, 5, 7.5]]
)
def test_a_line_with_a_band(index, ax):
    series = sketches(index)
    assert series[::-1].sketch.plot(0.8, ax=ax, title="Users", color="red", label="daily") is ax
    series.sketch.plot(ax=ax, label="again")
    for line, band, confidence in zip(ax.get_lines(), ax.collections, (0.8, 0.95), strict=True):
        assert_has_band(line, band, series, confidence)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["daily", "again"]
    assert (ax.get_title(), ax.get_lines()[0].get_color()) == ("Users", "red")


@pytest.mark.parametrize("is_swapped", [False, True])
def test_a_line_for_each_value_of_a_second_level(is_swapped, ax):
    series = sketches(pd.MultiIndex.from_product([DAYS, ["de", "fr"]]))
    (series.swaplevel() if is_swapped else series).sketch.plot(ax=ax)
    for line, band, key in zip(ax.get_lines(), ax.collections, ("de", "fr"), strict=True):
        assert line.get_label() == key
        assert_has_band(line, band, series[:, key])


@pytest.mark.parametrize("index", [["fr", "de"], pd.MultiIndex.from_product([["a"], ["x", "y"]])])
def test_bars_with_error_bars(index, ax):
    series = sketches(index)
    series.sketch.plot(ax=ax)
    assert [bar.get_height() for bar in ax.patches] == series.sketch.estimate().tolist()
    ends = [segment[:, 1] for lines in ax.collections for segment in lines.get_segments()]
    assert np.array(ends) == pytest.approx(series.sketch.bounds().to_numpy())


def test_refusals(ax):
    for index in ([], ["a", "a"], pd.MultiIndex.from_tuples([(1, 2, 3)])):
        with pytest.raises(ValueError, match="one or two levels"):
            sketches(index).sketch.plot(ax=ax)
    with pytest.raises(ValueError, match="its kind is"):
        sketches(DAYS).sketch.plot(kind="pie")
    with pytest.raises(TypeError, match="plot the Series itself"):
        sketches(DAYS).groupby([1, 1, 2]).sketch.plot()
