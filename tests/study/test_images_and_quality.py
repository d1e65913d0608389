import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import msw_flow
from msw_flow import ConfigError, InputError

NAN = np.nan


@pytest.fixture
def pixels():
    coords = {"mz": [100, 101, 102, 200], "x": ("spectrum", [3, 1, 1]), "y": ("spectrum", [5, 5, 6])}
    return xr.DataArray([[1, 2, 3, 4], [0, 0, 9, 8], [5, 5, 5, 7]], coords, ("spectrum", "mz"))


@pytest.mark.parametrize(
    ("statistic", "values"), [("sum", [6, 9, 15]), ("mean", [2, 3, 5]), ("max", [3, 9, 5])]
)
def test_ion_images_by_hand(pixels, statistic, values):
    images = pixels.msw.ion_images(mz=[101, 150, 200], tolerance=1, unit="Da", statistic=statistic)
    assert images.dims == ("mz", "y", "x")
    assert (images["x"].values.tolist(), images["y"].values.tolist()) == ([1, 2, 3], [5, 6])
    for image, (a, b, c) in zip(images, [values, [0, 0, 0], [4, 8, 7]], strict=True):
        assert_array_equal(image, [[b, NAN, a], [c, NAN, NAN]])


def test_a_cube_with_positions_in_micrometres():
    coords = {"x": [0.0, 50], "mz": [10, 20], "y": [0.0, 50, 100]}
    cube = xr.DataArray(np.arange(12.0).reshape(2, 2, 3), coords, tuple(coords))
    xr.testing.assert_equal(cube.chunk(x=1).msw.ion_images(mz=[10, 20]), cube.transpose("mz", "y", "x"))


def test_a_simulated_pattern_comes_back_with_its_holes():
    spectra = msw_flow.simulate_image(9, 7, missing=0.1)
    expected = np.full((7, 9), NAN)
    expected[spectra["y"] - 1, spectra["x"] - 1] = spectra["region"] == "disc"
    assert np.isnan(expected).any()
    marker = spectra.attrs["disc_mz"][0]
    peaks = spectra.msw.detect_peaks()
    matrix = spectra.msw.feature_matrix(
        peaks, spectra.msw.group_peaks(peaks, min_frequency=0.2), fill="spectra"
    )
    for image in (
        spectra.msw.ion_images(mz=marker, tolerance=2000)[0],
        matrix.msw.feature_images().sel(mz=marker, method="nearest"),
    ):
        assert_array_equal(np.isnan(image), np.isnan(expected))
        assert image.values[expected == 1].min() > image.values[expected == 0].max()


def test_pixels_that_make_no_image(pixels):
    with pytest.raises(ConfigError, match="no numeric label 'y'"):
        pixels.drop_vars("y").msw.ion_images(mz=100)
    for x, message in [
        ([1, 1, 1], "2 spectra are at x=1, y=5"),
        ([1, NAN, 2], "no x or y"),
        ([1, 2, 10**12], "span"),
    ]:
        with pytest.raises(InputError, match=message):
            pixels.assign_coords(x=("spectrum", x)).msw.ion_images(mz=100)


def test_a_stray_pixel_is_named_before_its_grid_is_made(tmp_path):
    place = {"x": np.array([1] * 40 + [2_000_000]), "y": np.append(np.arange(1, 41), 1)}
    coords = {"mz": [1.0, 2.0]} | {name: ("spectrum", values) for name, values in place.items()}
    spectra = xr.DataArray(np.ones((41, 2)), coords, ("spectrum", "mz"))
    with pytest.raises(InputError, match="x=2,000,000"):
        spectra.msw.ion_images(mz=1)
    spectra.to_netcdf(tmp_path / "image.nc", engine="h5netcdf")
    with pytest.raises(msw_flow.MswFlowError, match="x=2,000,000"):
        msw_flow.run_workflow("imaging", tmp_path / "out", settings={"inputs": str(tmp_path / "image.nc")})
    apart = spectra.assign_coords(x=spectra["x"].clip(max=2000))
    assert apart.msw.ion_images(mz=1).count() == 41


def test_quality_measures_and_flags(listed):
    mz, rng = np.arange(1000.0, 5000), np.random.default_rng(0)
    good = 100 + 5000 * np.exp(-0.5 * ((mz - 2000) / 8) ** 2) + rng.normal(0, 3, len(mz))
    rows = [good, np.minimum(good, 3000), np.zeros(len(mz)), np.where(mz < 3500, 0, good), mz * NAN]
    spectra = xr.DataArray(
        rows, {"mz": (("spectrum", "sample"), mz + 0 * np.array(rows))}, ("spectrum", "sample")
    )
    _, peaks = listed([2000, 3000], [2000], fwhm=20.0, snr=[10, 30, 5])
    table = spectra.msw.quality(peaks, min_peaks=2)
    assert table["flags"].tolist() == [
        "",
        "saturated few_peaks",
        "flat no_peaks",
        "no_peaks",
        "empty no_peaks",
    ]
    assert_allclose(table["noise"], [3, 3, 0, 3, NAN], rtol=0.1)
    assert_allclose(table.loc[0, ["tic", "peaks", "median_snr"]].astype(float), [good.sum(), 2, 20])
    assert_array_equal(table["resolving_power"], [125, 100, NAN, NAN, NAN])


def test_low_counts_are_not_saturation():
    counts = xr.DataArray(np.random.default_rng(0).random(2000) < 0.5, dims="mz")
    assert counts.msw.quality()["flags"].tolist() == [""]
