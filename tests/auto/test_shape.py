import numpy as np
import pytest
from scipy.stats import exponnorm

from msw_flow.kernels.shape import COLUMNS, measure

X = np.arange(3000.0)
MZ = (40 + X / 100) ** 2
PROFILES = {
    "narrow": np.exp(-0.5 * ((X - 1500.3) / 2) ** 2),
    "wide": np.exp(-0.5 * ((X - 1500) / 40) ** 2),
    "lopsided": np.exp(-0.5 * ((X - 1500) / np.where(X < 1500, 10, 40)) ** 2),
    "exponential tail": exponnorm.pdf(X, 3, 1490, 6),
}


def measured(y, index, hint, mz=MZ):
    index = np.array(index, np.int64)
    return dict(zip(COLUMNS, measure(mz, y, index, np.full(len(index), hint, float)), strict=True))


@pytest.mark.parametrize("hint", [0.5, 1, 2, np.nan])
@pytest.mark.parametrize("name", PROFILES)
def test_a_strong_peak_on_a_slope_is_measured_whatever_the_hint(name, hint):
    peak = 100 * PROFILES[name] / PROFILES[name].max()
    fine = np.linspace(MZ[1300], MZ[1700], 100_000)
    above = fine[np.interp(fine, MZ, peak) > 50]
    y = peak + 1e6 - X / 50 + np.random.default_rng(0).normal(0, 0.3, len(X))
    shape = measured(y, [peak.argmax() + 1], hint * (peak > 50).sum())
    assert shape["area"] == pytest.approx([np.trapezoid(peak, MZ)], rel=0.03)
    assert shape["height"] == pytest.approx([100], rel=0.04)
    assert shape["fwhm"] == pytest.approx([np.ptp(above)], rel=0.06)
    assert shape["centroid"] == pytest.approx([MZ[peak.argmax()]], abs=0.15 * np.ptp(above))
    assert peak[(shape["mz_left"] > MZ) | (shape["mz_right"] < MZ)].max() < 2


def test_a_long_low_tail_counts_towards_the_area():
    tail = exponnorm.pdf(X, 6, 1500, 5)
    peak = 100 * np.exp(-0.5 * ((X - 1500) / 5) ** 2) + 15 * tail / tail.max()
    assert measured(50 + peak, [1500], 12, X)["area"] == pytest.approx([peak.sum()], rel=0.03)


def test_noise_does_not_inflate_the_area_of_narrow_peaks():
    centres = np.arange(50, 3000, 30)
    y = 50 * np.exp(-0.5 * (X - centres[:, None]) ** 2).sum(0) + np.random.default_rng(0).normal(size=len(X))
    assert measured(y, centres, 2.4, X)["area"].mean() == pytest.approx(50 * np.sqrt(2 * np.pi), rel=0.025)


def test_ripples_leave_their_host_whole_and_count_no_area_twice():
    y = 100 * PROFILES["wide"] + np.random.default_rng(0).normal(size=len(X))
    shape = measured(y, [1485, 1501, 1501, 1530], [8, 70, 70, 6], X)
    assert shape["area"][1] == pytest.approx(100 * PROFILES["wide"].sum(), rel=0.03)
    assert shape["area"].sum() == pytest.approx(100 * PROFILES["wide"].sum(), rel=0.03)
    assert shape["centroid"] == pytest.approx([1485, 1500, 1500, 1530], abs=6)


def test_the_bounds_of_neighbours_do_not_overlap():
    rng = np.random.default_rng(0)
    index = np.sort(rng.choice(len(X), 200, replace=False))
    shape = measured(rng.normal(size=len(X)).cumsum(), index, 10, X)
    assert (shape["mz_right"][:-1] <= shape["mz_left"][1:]).all()


def test_a_tall_narrow_peak_on_a_wide_one_keeps_its_own_shape():
    y = 100 * PROFILES["wide"] + 100 * np.roll(PROFILES["narrow"], 30)
    assert measured(y, [1500, 1530], [94, 5], X)["centroid"] == pytest.approx([1500, 1530], abs=3)


def test_the_centroid_lies_between_samples():
    assert measured(PROFILES["narrow"], [1500], 5, X)["centroid"] == pytest.approx([1500.3], abs=0.05)


def test_overlapping_peaks_share_a_baseline_and_part_at_their_valley(planted):
    shape = measured(20 + planted((1490, 6, 100), (1512, 6, 100), length=3000, noise=0), [1490, 1512], 14, X)
    assert shape["height"] == pytest.approx([100, 100], rel=0.03)
    assert shape["area"] == pytest.approx([1504, 1504], rel=0.1)
    assert shape["mz_right"][0] == pytest.approx(shape["mz_left"][1], abs=2)


def test_a_saturated_peak_is_centred():
    shape = measured(np.minimum(PROFILES["wide"], 0.5), [1460], np.nan, X)
    assert (shape["centroid"][0], shape["height"][0]) == pytest.approx((1500, 0.5), abs=0.01)


def test_any_positions_give_finite_shapes():
    rng = np.random.default_rng(0)
    for n in rng.integers(1, 60, 300):
        y, mz = rng.poisson(rng.choice([0, 0.5, 50]), n) * 1.0, rng.choice([0, 1, 1, 1, 30.0], n).cumsum()
        shape = measured(y, np.sort(rng.integers(0, n, 5)), rng.choice([np.nan, 0, 3, 1e9]), mz)
        assert np.isfinite(list(shape.values())).all()
        assert ((shape["mz_left"] <= shape["centroid"]) & (shape["centroid"] <= shape["mz_right"])).all()
