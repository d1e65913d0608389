import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import msw_flow
from msw_flow import ConfigError, group_peaks

NAN = np.nan


def test_features_by_hand(listed):
    spectra, peaks = listed([1000, 2000], [1000.4], [], [1000.2, 3000], fwhm=[1, 5, 4, 2, NAN])
    features = spectra.msw.group_peaks(peaks)
    assert_allclose(features["mz"], [1000.2, 2000, 3000])
    assert_allclose(features["spread_ppm"], [0.2 / 1000.2 * 1e6, NAN, NAN], rtol=1e-5)
    assert_allclose(features["fwhm"], [2, 5, NAN])
    assert features["frequency"].tolist() == [0.75, 0.25, 0.25]
    assert spectra.msw.group_peaks(peaks, min_frequency=0.75)["feature"].tolist() == [0]


def test_ppm_grow_with_mass_and_daltons_do_not(listed):
    spectra, peaks = listed([100, 10000], [100.5, 10005])
    assert_allclose(spectra.msw.group_peaks(peaks, tolerance=1000)["mz"], [100, 100.5, 10002.5])
    assert_allclose(spectra.msw.group_peaks(peaks, tolerance=1, unit="da")["mz"], [100.25, 10000, 10005])
    with pytest.raises(ConfigError, match="give tolerance too"):
        spectra.msw.group_peaks(peaks, unit="Da")


def test_peaks_that_most_spectra_resolve_stay_apart(listed):
    spectra, peaks = listed(*[[1000, 1000.3, 1000.6]] * 3, [1000.3])
    assert spectra.msw.group_peaks(peaks)["spectra"].tolist() == [3, 4, 3]


def test_a_spectrum_counts_once_and_its_higher_peak_wins(listed):
    spectra, peaks = listed([1000, 1000.3], [1000.1], [1000.2], [], height=[1, 5, 2, 3])
    features = spectra.msw.group_peaks(peaks)
    assert features[["peaks", "spectra"]].values.tolist() == [[4, 3]]
    assert_array_equal(spectra.msw.feature_matrix(peaks, features), [[5], [2], [3], [NAN]])
    assert_array_equal(spectra.msw.feature_matrix(peaks, features, fill="zero"), [[5], [2], [3], [0]])


def test_a_stray_peak_does_not_cut_into_a_feature(listed):
    spectra, peaks = listed(*np.random.default_rng(0).normal(1000, 0.25, (300, 1)), [1001.3])
    assert spectra.msw.group_peaks(peaks)["spectra"].max() >= 298


def test_fixed_bins_keep_their_columns_and_report_the_unmatched(listed):
    spectra, peaks = listed([1000.1, 2500], [])
    features = spectra.msw.group_peaks(peaks, bins=[3000, 1000, 2000])
    matrix = spectra.msw.feature_matrix(peaks, features)
    assert matrix["mz"].values.tolist() == [1000, 2000, 3000]
    assert_array_equal(matrix, [[1, NAN, NAN], [NAN, NAN, NAN]])
    assigned = spectra.msw.assign_peaks(peaks, features)
    assert assigned.loc[assigned["feature"].isna(), "mz"].tolist() == [2500]
    assert_array_equal(assigned["feature_mz"], [1000, NAN])


def test_overlapping_bins_take_the_nearer_peaks(listed):
    spectra, peaks = listed([9], [10.4], [10.6], [12], [12.1])
    features = spectra.msw.group_peaks(peaks, bins=[10, 11], tolerance=1, unit="Da")
    assert spectra.msw.assign_peaks(peaks, features)["feature"].tolist() == [0, 0, 1, 1, pd.NA]


def test_no_peaks_at_all(listed):
    spectra, peaks = listed([], [])
    features = spectra.msw.group_peaks(peaks)
    assert spectra.msw.feature_matrix(peaks, features, fill="spectra").shape == (2, 0)
    assert "feature" in spectra.msw.assign_peaks(peaks, features)


@pytest.mark.parametrize("seed", range(12))
def test_crowded_peaks_in_any_order_and_chunking(listed, seed):
    rng = np.random.default_rng(seed)
    options = [{"tolerance": 700}, {"tolerance": 0.8, "unit": "Da"}][seed % 2]
    centre = 0 if seed % 4 == 1 else 1000
    lists = [np.round(centre + rng.normal(0, 8, rng.integers(0, 40)), 1 + seed % 3) for _ in range(20)]
    spectra, peaks = listed(*lists)
    features = spectra.msw.group_peaks(peaks, **options)
    _, shuffled = listed(*(lists[k] for k in rng.permutation(20)))
    again = spectra.chunk(spectrum=1 + seed).msw.group_peaks(shuffled, **options).compute()
    pd.testing.assert_frame_equal(again, features, check_exact=True)

    members = spectra.msw.assign_peaks(peaks, features).groupby("feature")
    assert members.size().sum() == len(peaks)
    assert_array_equal(features["spectra"], members["spectrum"].nunique())
    assert_allclose(features["mz"], members["mz"].mean(), atol=1e-6)
    assert (members["mz"].max() - members["mz"].min()).max() < 2.1 * 0.8


def test_the_state_stops_growing_with_the_number_of_peaks(listed):
    def size(count):
        lists = np.arange(1000, 2000, 10) + np.random.default_rng(0).uniform(-0.5, 0.5, (count, 100))
        state = group_peaks.function(*listed(*lists), group_peaks.parse({}))
        return sum(array.nbytes for array in state.values())

    assert size(3000) < 1.05 * size(300)


@pytest.mark.parametrize(("value", "expected"), [("height", 3), ("area", 3 * 2 * 2.5066), ("intensity", 163)])
def test_filling_measures_an_undetected_peak_like_a_detected_one(listed, value, expected):
    mz = np.arange(900, 1100, 0.25)
    slope, bump = 160 + 0.2 * (mz - 1000), np.exp(-0.5 * ((mz - 1000) / 2) ** 2)
    spectra = xr.DataArray([slope + 50 * bump, slope + 3 * bump], {"mz": mz}, ("spectrum", "mz"))
    _, peaks = listed([1000], [], height=50.0, area=250.0, fwhm=2 * 2.3548)
    features = spectra.msw.group_peaks(peaks, bins=[1000, 5000])
    matrix = spectra.msw.feature_matrix(peaks, features, value=value, fill="spectra")
    assert_allclose(
        matrix, [[{"height": 50, "area": 250, "intensity": 210}[value], NAN], [expected, NAN]], 0.01
    )


def test_wrong_tables_are_explained(listed):
    spectra, peaks = listed([1000, 2000])
    features = spectra.msw.group_peaks(peaks)
    with pytest.raises(ConfigError, match="Detect with shape"):
        spectra.msw.feature_matrix(peaks.drop(columns="height"), features)
    with pytest.raises(ConfigError, match="Did you mean 'height'"):
        spectra.msw.feature_matrix(peaks, features, value="hieght")
    with pytest.raises(ConfigError, match="result of group_peaks"):
        spectra.msw.feature_matrix(features, peaks)
    with pytest.raises(ConfigError, match="overlap"):
        spectra.msw.assign_peaks(peaks, features.assign(mz_high=5000))


def test_a_mass_list_goes_on_like_any_peak_table():
    spectra = msw_flow.simulate_spectra(3, "reflector", peaks=8, drift_ppm=20)
    masses = spectra.msw.mass_list(spectra.msw.detect_peaks())
    common = spectra.msw.group_peaks(masses, tolerance="auto", min_frequency=1)
    moved = spectra.msw.recalibrate_peaks(
        masses, spectra.msw.match_calibrants(masses, common, tolerance="auto")
    )
    assert_allclose(moved["monoisotopic_mz"] - moved["neutral_mass"], 1.00728, atol=1e-4)
    assigned = spectra.msw.assign_peaks(moved, common).dropna(subset="feature")
    assert len(assigned) == 3 * len(common) >= 15
    assert_allclose(assigned["monoisotopic_mz"], assigned["feature_mz"], rtol=1e-5)
    matrix = spectra.msw.feature_matrix(moved, common, value="intensity")
    assert_array_equal(matrix.values.ravel(), assigned["intensity"])
