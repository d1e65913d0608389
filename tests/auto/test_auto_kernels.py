"""The hand-written numerics against library versions."""

import numpy as np
import pytest
from scipy.ndimage import convolve1d

from msw_flow.kernels.auto.baseline import subtract_baseline
from msw_flow.kernels.auto.filters import median, mexican_hat
from msw_flow.kernels.auto.trace import follow
from msw_flow.kernels.jit import kernel


@kernel
def taps(sigma):
    return mexican_hat(sigma)


@kernel
def hat_at(y, places, sigma):
    return follow(y, places, 1, sigma, True)


@kernel
def above_baseline(y, clear):
    return subtract_baseline(y, clear, False)


@kernel
def middle(values):
    return median(values, len(values))


@pytest.mark.parametrize("length", [9, 100, 1001])
@pytest.mark.parametrize("sigma", [0.7, 2.0, 11.0])
def test_filters_equal_scipy(length, sigma):
    y = np.random.default_rng(0).normal(size=length)
    expected = convolve1d(y, taps(sigma), mode="reflect")
    assert taps(sigma).sum() == pytest.approx(0, abs=1e-12)
    for step in (1, 2, 7):
        places = np.arange(1, length, step)
        values, power = hat_at(y, places, np.full(len(places), sigma))
        assert np.allclose(values, expected[places])
        assert np.allclose(power, np.sum(taps(sigma) ** 2))


def test_the_median_is_the_upper_one():
    rng = np.random.default_rng(0)
    for n in range(1, 200):
        values = rng.integers(0, rng.choice([2, 1000]), n).astype(float)
        assert middle(values.copy()) == np.sort(values)[n // 2]


def test_the_baseline_passes_straight_under_peaks():
    x = np.arange(803.0)
    peak = 50 * np.exp(-0.5 * ((x - 400) / 2) ** 2)
    clear = np.abs(np.arange(200) - 100) > 4
    assert np.allclose(above_baseline(peak + 7 - 0.3 * x, clear), peak, atol=1e-4)
