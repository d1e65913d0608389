import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from msw_flow import MswFlowWarning

pytestmark = pytest.mark.filterwarnings("error::msw_flow.MswFlowWarning")


@pytest.fixture
def batch(listed):
    """Twenty spectra of the same compounds, which drift by so many peak widths."""

    def make(resolving_power, drift):
        rng = np.random.default_rng(0)
        compounds = np.geomspace(500, 3000, 40)
        lists = compounds * (1 + drift * rng.normal(size=(20, 1)) / resolving_power)
        return listed(*lists, fwhm=lists.ravel() / resolving_power * rng.uniform(0.8, 1.2, lists.size))

    return make


@pytest.mark.parametrize(
    ("resolving_power", "drift", "widths"), [(500, 0.05, 0.5), (2e5, 0.05, 0.5), (2e4, 2, 6)]
)
def test_auto_follows_the_width_and_the_drift(batch, resolving_power, drift, widths):
    spectra, peaks = batch(resolving_power, drift)
    features = spectra.msw.group_peaks(peaks, tolerance="auto")
    assert features["spectra"].tolist() == [20] * 40
    assert_allclose(features["tolerance_ppm"], 1e6 * widths / resolving_power, rtol=0.4)
    assert spectra.msw.assign_peaks(peaks, features)["feature"].notna().all()
    turned = peaks.assign(spectrum=19 - peaks["spectrum"])[::-1]
    again = spectra.chunk(spectrum=3).msw.group_peaks(turned, tolerance="auto").compute()
    pd.testing.assert_frame_equal(again, features, check_exact=True)


def test_auto_keeps_apart_what_the_instrument_resolves_and_covers_large_errors(listed):
    spectra, peaks = listed([760.5], [760.52], [760.5], [760.52], fwhm=0.01)
    assert len(spectra.msw.group_peaks(peaks, tolerance="auto")) == 1  # That is a drift,
    spectra, peaks = listed(*([700, 720, 740, 780, mz] for mz in [760.5, 760.52] * 2), fwhm=0.01)
    assert len(spectra.msw.group_peaks(peaks, tolerance="auto")) == 6  # and this is not.
    assert len(spectra.msw.group_peaks(peaks.assign(centroid_error=0.008), tolerance="auto")) == 5


def test_auto_on_an_axis_through_zero_and_without_widths(listed):
    spectra, peaks = listed([-3.01, 0.0, 4.0], [-3.0, -0.01, 4.01], fwhm=0.1)
    assert spectra.msw.group_peaks(peaks, tolerance="auto")["spectra"].tolist() == [2, 2, 2]
    spectra, peaks = listed([1000], [1000.3])
    with pytest.warns(MswFlowWarning, match="no measured widths"):
        assert len(spectra.msw.group_peaks(peaks, tolerance="auto")) == 1


@pytest.mark.parametrize(("tolerance", "harm"), [(1000, "Different compounds"), (1, "may miss")])
def test_a_tolerance_far_from_the_widths_is_warned_of(batch, tolerance, harm):
    spectra, peaks = batch(2e4, 0.05)
    with pytest.warns(MswFlowWarning, match=f"call for about 2.*{harm}"):
        spectra.msw.group_peaks(peaks, tolerance=tolerance)
    peaks = peaks[peaks["spectrum"] == 0]
    spectra = spectra[:1]
    with pytest.warns(MswFlowWarning, match="Set tolerance to 'auto'"):
        spectra.msw.match_calibrants(peaks, calibrants=peaks["mz"], tolerance=tolerance**1.5)
    spectra.msw.group_peaks(peaks, tolerance=50)


def test_tiny_neighbours_do_not_pull_a_feature(listed):
    lists = [[760.665, 760.2]] * 3 + [[760.665]] * 5 + [[760.1]] * 2
    heights = [100 if mz == 760.665 else 2 for own in lists for mz in own]
    spectra, peaks = listed(*lists, height=heights, fwhm=0.12)
    with pytest.warns(MswFlowWarning, match="Different compounds"):
        features = spectra.msw.group_peaks(peaks, tolerance=1000)
    assert_allclose(features["mz"], [760.665], rtol=1e-7)


def test_auto_matching_widens_for_a_spectrum_that_is_far_off_but_not_for_a_stranger(listed):
    calibrants = np.geomspace(800, 3000, 12)
    stranger = np.sort(np.random.default_rng(0).uniform(800, 3000, 300))
    spectra, peaks = listed(calibrants * (1 + 2e-5), calibrants * (1 + 9e-4), stranger)
    peaks["fwhm"] = peaks["mz"] / 2e4
    with pytest.warns(MswFlowWarning, match="too few references"):
        matches = spectra.msw.match_calibrants(peaks, calibrants=calibrants, tolerance="auto", min_matches=5)
    assert matches.groupby("spectrum")["used"].sum().tolist() == [12, 12, 0]


def test_calibration_trusts_a_peak_by_its_error(listed):
    calibrants = np.linspace(1000, 5000, 9)
    off = np.where(np.arange(9) % 3 == 0, 0.3, 0)
    spectra, peaks = listed(calibrants + 0.5 + off, fwhm=2.0, centroid_error=0.01 + off)

    def worst(peaks):
        matches = spectra.msw.match_calibrants(peaks, calibrants=calibrants)
        moved = spectra.msw.recalibrate_peaks(peaks, matches)["mz"]
        assert_allclose(moved, calibrants * (1 + 1e-6 * matches["residual_ppm"]))
        return np.abs(moved - calibrants)[off == 0].max()

    assert worst(peaks) < 0.01 < 0.1 < worst(peaks.drop(columns="centroid_error"))


def test_matching_looks_as_far_as_the_common_peaks_scatter(listed):
    masses = np.geomspace(2000, 12000, 12)
    stretches = 1 + np.append(np.random.default_rng(0).normal(0, 3e-3, 30), 8e-3)
    spectra, peaks = listed(*(stretches[:, None] * masses))
    peaks["fwhm"] = peaks["mz"] / 1000
    common = spectra.msw.group_peaks(peaks, tolerance="auto", min_frequency=0.7)
    matches = spectra.msw.match_calibrants(peaks, common, tolerance="auto")
    assert len(common) == 12
    assert matches["used"].all()
