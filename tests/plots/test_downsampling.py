import numpy as np
import pytest

from msw_flow.plots.downsampling import cells, envelope, pooled


@pytest.mark.parametrize("seed", range(20))
def test_every_column_in_view_keeps_its_extremes(seed):
    rng = np.random.default_rng(seed)
    x = np.sort(rng.integers(1, 3000, 5000)).astype(float) ** 2  # Uneven, with repeats.
    y = np.where(rng.random(5000) < 0.02, np.nan, rng.normal(size=5000))
    window = tuple(np.sort(rng.uniform(x[0], x[-1], 2)))
    kept = envelope(x, y, window, 50)
    assert len(kept) < 200 and (np.diff(kept) > 0).all()
    assert x[kept[0]] <= window[0] and x[kept[-1]] >= window[1]
    column = np.digitize(x, np.linspace(*window, 51))
    for k in set(column[~np.isnan(y)]) - {0, 51}:
        own, shown = y[column == k], y[kept][column[kept] == k]
        assert (np.nanmin(own), np.nanmax(own)) == (np.nanmin(shown), np.nanmax(shown))


@pytest.mark.parametrize("seed", range(20))
def test_pooling_gives_the_highest_of_a_step_or_else_the_nearest(seed):
    rng = np.random.default_rng(seed)
    x, values = np.sort(rng.uniform(0, 100, 60)), rng.normal(size=(2, 60))
    edges = np.linspace(*np.sort(rng.uniform(x[0], x[-1], 2)), 31)
    out = pooled(x, values, (edges[0], edges[-1]), 30)
    for k in range(30):
        own = (x >= edges[k]) & (x < edges[k + 1])
        own = own if own.any() else [np.abs(x - edges[k : k + 2].mean()).argmin()]
        np.testing.assert_array_equal(out[:, k], values[:, own].max(axis=1))


def test_cells_are_whole_where_there_is_room():
    x = np.arange(1.0, 11)
    assert cells(x, None, 100) == ((0.5, 10.5), 10)
    assert cells(x, (6.2, 2.7), 100) == ((2.5, 6.5), 4)
    assert cells(x, None, 3) == ((0.5, 10.5), 3)
    assert cells(x[:1], None, 3) == ((0.5, 1.5), 1)
