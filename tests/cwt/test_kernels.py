"""The kernels against their definitions."""

from itertools import combinations_with_replacement, pairwise

import numpy as np
import pytest

from msw_flow import find_maxima, maximum_window_sizes, ridge_length
from msw_flow.kernels.cwt.maxima import block_maxima
from msw_flow.kernels.cwt.noise import quantile
from msw_flow.kernels.cwt.wavelets import Wavelets


@pytest.mark.parametrize("mirror", [True, False])
@pytest.mark.parametrize("n", [20, 777, 4096, 30001])
def test_transform_is_the_circular_sum(n, mirror):
    y = np.random.default_rng(n).normal(size=n)
    wavelets = Wavelets((1.0, 3.3, 20.0, 64.0), mirror=mirror)
    scales = wavelets.fitting(n, warn=False)
    padded = np.pad(y, (0, wavelets.period(n) - n), "symmetric" if mirror else "edge")
    for scale, row in zip(scales, wavelets.transform(y, scales), strict=True):
        taps = wavelets.mother.daughter(scale)
        wrapped = np.pad(padded, (len(taps) // 2, len(taps)), "wrap")
        np.testing.assert_allclose(row, np.correlate(wrapped, taps)[:n], atol=1e-11)


@pytest.mark.parametrize("window", [4.0, 5.0, 7.6, 31.0])
def test_block_maxima_equal_their_definition(window):
    rng, width = np.random.default_rng(0), int(window)
    for _ in range(200):
        y = rng.integers(0, 30, rng.integers(1, 150)).astype(float)
        found = set()
        for start in [*range(0, len(y), width), *range(-(width // 2), len(y), width)]:
            block = np.clip(np.arange(start, start + width), 0, len(y) - 1)
            if y[block].max() > max(y[block[0]], y[block[-1]]):
                found.add(block[y[block].argmax()])
        marks = sorted(found)
        for a, b in pairwise(marks):
            if b - a < window:
                found.discard(a if y[a] <= y[b] else b)
        assert block_maxima(y, window, 20.0).tolist() == sorted(i for i in found if y[i] >= 20)


def test_window_sizes_equal_their_definition():
    rng = np.random.default_rng(1)
    for _ in range(300):
        y = rng.integers(0, 6, rng.integers(0, 40))
        expected = np.zeros(len(y), int)
        for first, last in combinations_with_replacement(range(1, len(y) - 1), 2):
            if len(set(y[first : last + 1])) == 1 and max(y[first - 1], y[last + 1]) < y[first]:
                walls = np.array([-1, *np.flatnonzero(y > y[first]), len(y)])
                expected[(first + last) // 2] = walls[walls > last].min() - walls[walls < first].max() - 1
        assert maximum_window_sizes(y).tolist() == expected.tolist()
        assert find_maxima(y, 5, "new").tolist() == np.flatnonzero(expected >= 5).tolist()


def test_window_sizes_end_at_a_higher_maximum():
    sizes = maximum_window_sizes([0, 9, 0, 5, 0, 3, 0, 1, 0, 0, 0, 0])
    assert sizes[sizes > 0].tolist() == [12, 10, 8, 6]


@pytest.mark.parametrize(
    ("values", "length"), [([5, 3, 1], 2), ([1, 5, 1, 4, 1], 4), ([5, 2.5], 1), ([-1, -2], 1)]
)
def test_ridge_length(values, length):
    assert ridge_length(values) == length


@pytest.mark.parametrize("share", [0.5, 0.95])
def test_quantile(share):
    rng = np.random.default_rng(0)
    for n in range(1, 200):
        values = rng.integers(0, 40, n).astype(float)
        assert quantile(values, share) == pytest.approx(np.quantile(values, share))


@pytest.mark.parametrize(
    ("digits", "window", "sliding", "blocks"),
    [("012312300012311231230", 4, 5, 3), ("012333321030333330012333210300033300", 5, 6, 2)],
)
def test_blocks_miss_maxima_that_a_sliding_window_finds(digits, window, sliding, blocks):
    y = list(map(int, digits))
    assert [len(find_maxima(y, window, name)) for name in ("new", "classic", "faster")] == [
        sliding,
        blocks,
        blocks,
    ]
