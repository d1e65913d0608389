import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from msw_flow import ConfigError, InputError

NAN = np.nan
BASELINES = ["snip", "tophat", "median", "rolling_ball", "rubberband", "asls", "arpls", "airpls"]


def spectrum(values, mz=None):
    return xr.DataArray(np.asarray(values), {"mz": np.arange(len(values)) if mz is None else mz}, "mz")


def test_crop_keeps_both_ends_in_either_direction():
    up = spectrum([5, 6, 7, 8, 9])
    assert up.msw.crop(start=1, stop=3).values.tolist() == [6, 7, 8]
    assert up[::-1].msw.crop(start=3).values.tolist() == [9, 8]
    assert spectrum([NAN, 1, 2]).msw.crop(start=1).values.tolist() == [1, 2]


def test_crop_moves_ragged_rows_to_the_front(ragged):
    cropped = ragged.msw.crop(start=2, stop=4)
    assert_array_equal(cropped, [[20, 30, 40, NAN, NAN], [7, 5, NAN, NAN, NAN]])
    assert_array_equal(cropped["mz"], [[2, 3, 4, NAN, NAN], [3.5, 2.5, NAN, NAN, NAN]])


def test_resample_puts_ragged_rows_on_one_axis(ragged):
    edge = ragged.msw.resample(start=2, stop=5, step=1)
    assert edge.dims == ("spectrum", "mz")
    assert edge.values.tolist() == [[20, 30, 40, 50], [5, 6, 8, 9]]
    assert ragged.msw.resample(start=2, stop=5, step=1, outside="zero")[1].values.tolist() == [0, 6, 8, 0]


def test_resample_defaults_to_a_shared_axis_and_spaces_by_ppm():
    even = spectrum(np.arange(11.0), np.linspace(100, 101, 11))
    assert_allclose(even.msw.resample(), even, atol=1e-9)
    mz = even.msw.resample(ppm=500)["mz"].values
    assert_allclose(mz[1:] / mz[:-1], 1.0005)


def test_a_coarser_axis_keeps_a_narrow_peak():
    narrow = spectrum(np.where(np.arange(101) == 43, 6.0, 0))
    assert narrow.msw.resample(step=10, method="mean").sum() * 10 == pytest.approx(6)
    assert narrow.msw.resample(step=10, method="sum").sel(mz=40) == 6


def test_resample_does_not_bridge_a_gap():
    gapped = spectrum(np.ones(20), np.r_[0:10, 100:110])
    assert_array_equal(gapped.msw.resample(), np.r_[np.ones(10), np.zeros(90), np.ones(10)])


def test_gaps_between_lone_points_are_not_bridged_but_a_coarser_stretch_is():
    lone = 30 + np.cumsum(np.random.default_rng(0).integers(6, 60, 20))
    mz = np.r_[0:30, lone, 1500:1530, 1530:1800:10]
    resampled = spectrum(np.ones(len(mz)), mz).msw.resample(step=1)
    assert_array_equal(resampled["mz"][resampled > 0], np.r_[0:30, lone, 1500:1791])


def test_bins_that_miss_a_spectrum_say_so():
    with pytest.warns(UserWarning, match="wholly outside m/z 2000 to 20000"):
        assert not spectrum(np.ones(20)).msw.bin_spectra().any()


def test_transforms_keep_zero_and_sign():
    assert spectrum([-4, 0, 9]).msw.transform().values.tolist() == [-2, 0, 3]
    for method, base in {"log": np.e, "log2": 2, "log10": 10}.items():
        assert_allclose(spectrum([1 - base, 0, base**2 - 1]).msw.transform(method=method), [-1, 0, 2])


def test_savgol_has_the_published_weights_and_keeps_a_cubic():
    smoothed = spectrum(35.0 * (np.arange(15) == 7)).msw.smooth_savgol(window=5, order=2)
    assert_allclose(smoothed[5:10], [-3, 12, 17, 12, -3])
    for length in (6, 7, 50):
        cubic = spectrum(np.arange(length) ** 3)
        assert_allclose(cubic.msw.smooth_savgol(), cubic, atol=1e-7)


@pytest.mark.parametrize("method", BASELINES)
def test_baselines_are_recovered(method):
    x = np.arange(4000.0)
    baseline = 1e6 + 100 * np.exp(-x / 2500)
    peaks = sum(500 * np.exp(-0.5 * ((x - at) / 5) ** 2) for at in (800, 2000, 3100))
    raw = spectrum(baseline + peaks + np.random.default_rng(0).normal(0, 0.5, len(x)))
    signal = raw.msw.remove_baseline(method=method)
    assert np.abs(signal - peaks)[200:-200].max() < 6
    assert_allclose(signal + raw.msw.remove_baseline(method=method, keep="baseline"), raw)


@pytest.mark.filterwarnings("ignore::pybaselines.utils.ParameterWarning")
@pytest.mark.parametrize("method", BASELINES)
def test_baselines_of_tiny_flat_and_straight_spectra(method):
    for values in ([], [3], [3, 1], [1, 5, 2, 8, 3], np.arange(10), np.arange(300), np.eye(300)[150]):
        assert np.isfinite(spectrum(values).msw.remove_baseline(method=method)).all()
    assert not spectrum(np.full(500, 7)).msw.remove_baseline(method=method).any()


@pytest.mark.parametrize(
    ("method", "size"), [("tic", 9), ("area", 10), ("rms", 17**0.5), ("median", 1), ("max", 7)]
)
def test_normalize(method, size):
    scaled = spectrum([1, 1, 7], [0, 2, 4]).msw.normalize(method=method, target=2)
    assert_allclose(scaled, np.array([2, 2, 14]) / size)
    assert not spectrum([0, 0, 0]).msw.normalize(method=method).any()


def test_normalize_names_a_spectrum_without_a_size(ragged):
    assert_allclose(ragged.msw.normalize().sum("sample"), 1)
    with pytest.raises(InputError, match=r"Spectrum 1 \(b\) cannot be normalised: its median is 0"):
        ragged.copy(data=ragged.values - 7).msw.normalize(method="median")


def test_mean_overall_and_by_label(cohort):
    spectra, _ = cohort
    assert_allclose(spectra.msw.mean_spectrum()[0], spectra.mean("spectrum"))
    means = spectra.msw.mean_spectrum(by="group")
    assert_allclose(means, spectra.groupby("group").mean())
    assert means["name"].values.tolist() == ["mean A", "mean B"]
    assert means["averaged"].values.tolist() == [4, 3]


def test_mean_keeps_levels_and_polarities_apart():
    labels = {"ms_level": [1, 2, 1, 1], "polarity": np.array(["positive"] * 3 + ["negative"], object)}
    spectra = xr.DataArray([[1], [10], [3], [6]], {k: ("scan", v) for k, v in labels.items()}, ("scan", "mz"))
    means = spectra.chunk(scan=1).msw.mean_spectrum()
    found = dict(zip(means["name"].values, means.values[:, 0], strict=True))
    assert found == {"mean 1 negative": 6, "mean 1 positive": 2, "mean 2 positive": 10}
    assert spectra.msw.mean_spectrum(pool=True).item() == 5


@pytest.mark.parametrize(
    ("stage", "options", "message"),
    [
        ("crop", {"start": 5, "stop": 2}, "must be below stop"),
        ("crop", {"start": 50}, "runs from 0 to 9"),
        ("resample", {"step": 1, "ppm": 1}, "not both"),
        ("resample", {"ppm": 10}, "above zero"),
        ("resample", {"step": 1e-12}, "Change the range or the spacing"),
        ("resample", {"start": 20}, "would have 0 points"),
        ("smooth_savgol", {"window": 10}, "must be odd"),
        ("remove_baseline", {"stiffness": 10}, "not for 'snip'"),
        ("mean_spectrum", {"by": "group"}, "no label 'group'"),
    ],
)
def test_wrong_options_are_explained(stage, options, message):
    with pytest.raises(ConfigError, match=message):
        getattr(spectrum(np.arange(10)).msw, stage)(**options)


def test_ragged_spectra_need_an_axis(ragged):
    with pytest.raises(ConfigError, match="needs start, stop"):
        ragged.msw.resample(step=1)
    with pytest.raises(ConfigError, match="resample first"):
        ragged.chunk().msw.mean_spectrum()
