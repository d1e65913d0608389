"""What `fit_peaks` promises of its table, whatever it is given."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from typer.testing import CliRunner

import msw_flow
from msw_flow import InputError
from msw_flow.cli.commands import app
from msw_flow.simulation.overlaps import simulate_overlaps

MEASURES = ["centroid", "height", "fwhm", "area"]
ERRORS = ["centroid_error", "height_error", "area_error"]


def test_new_columns_come_last_and_the_inputs_are_untouched(pairs):
    spectra, detected = pairs.spectra.copy(deep=True), pairs.detected.copy()
    fitted = spectra.msw.fit_peaks(detected)
    assert list(fitted) == [*detected, "cluster", "fit_status", "reduced_chi2", "r_squared"]
    assert fitted.dtypes[list(detected)].equals(detected.dtypes)
    assert_frame_equal(detected, pairs.detected)
    xr.testing.assert_identical(spectra, pairs.spectra)


def test_a_pair_is_one_cluster_and_its_minor_peak_is_the_added_one(pairs):
    fitted, truth = pairs.fitted, pairs.truth
    assert_allclose(fitted["centroid"], truth["mz"], atol=0.05 * truth["fwhm"].min())
    assert (fitted["fit_status"] == np.where(truth["role"] == "minor", "added", "fitted")).all()
    sizes = fitted.groupby(["spectrum", "cluster"])["mz"].transform("size")
    assert (sizes == np.where(truth["role"] == "single", 1, 2)).all()
    assert fitted["reduced_chi2"].median() == pytest.approx(1, abs=0.25)
    assert fitted["r_squared"].min() > 0.99


def test_an_added_peak_has_its_own_sample_and_its_spectrums_labels(pairs):
    added = pairs.fitted.query("fit_status == 'added'")
    assert_allclose(pairs.spectra["mz"][added["index"].to_numpy()], added["mz"])
    assert_allclose(added["mz"], added["centroid"], atol=0.026)
    assert added["name"].tolist() == ["A1"] * 6 + ["A2"] * 6
    assert (added[["snr", *ERRORS]] > 0).all(axis=None)
    assert (added["mz_left"] < added["centroid"]).all() and (added["centroid"] < added["mz_right"]).all()
    assert added["coefficient"].isna().all()


def test_without_hidden_peaks_the_rows_stay_and_pairs_fit_badly(pairs):
    fitted = pairs.spectra.msw.fit_peaks(pairs.detected, add_hidden=False)
    assert_frame_equal(fitted[["spectrum", "index"]], pairs.detected[["spectrum", "index"]])
    is_pair = pairs.truth.query("role != 'minor'")["role"].to_numpy() == "major"
    assert fitted["reduced_chi2"][is_pair].min() > 5 * fitted["reduced_chi2"][~is_pair].median()


def test_fitting_again_changes_little(pairs):
    again = pairs.spectra.msw.fit_peaks(pairs.fitted)
    assert again["fit_status"].equals(pairs.fitted["fit_status"])
    assert_allclose(again["area"], pairs.fitted["area"], rtol=0.03)


@pytest.mark.parametrize(
    "options", [{"method": "cwt"}, {"method": "cwt", "shape": False}, {"method": "dwt"}, {"method": "mrd"}]
)
def test_any_methods_peaks_are_fitted(pairs, benchmark, options):
    fitted = pairs.spectra.msw.fit_peaks(pairs.spectra.msw.detect_peaks(**options))
    scores = benchmark.pair_scores(pairs.truth, fitted)
    assert scores["found"] >= 0.9
    assert scores["area error"] < 0.03
    assert (fitted.query("fit_status == 'fitted'")[ERRORS] > 0).all(axis=None)


def test_a_list_of_positions_in_any_order_is_enough(pairs):
    listed = pairs.truth[["spectrum", "mz"]].round(1).sample(frac=1, random_state=0)
    assert_allclose(pairs.spectra.msw.fit_peaks(listed)["area"], pairs.truth["area"], rtol=0.08)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_the_unit_of_intensity_changes_nothing(pairs, factor):
    scaled = pairs.spectra * factor
    fitted = scaled.msw.fit_peaks(scaled.msw.detect_peaks())
    assert_allclose(fitted[["area", "area_error"]] / factor, pairs.fitted[["area", "area_error"]], rtol=0.02)


def test_a_descending_axis_of_another_name_gives_the_same_peaks(pairs):
    turned = pairs.spectra[:1, ::-1].rename(mz="shift")
    fitted = turned.msw.fit_peaks(turned.msw.detect_peaks(dim="shift"), dim="shift")
    expected = pairs.fitted.query("spectrum == 0")[::-1]
    assert_allclose(fitted[MEASURES], expected[MEASURES], rtol=1e-6)
    assert_allclose(turned["shift"][fitted["index"].to_numpy()], fitted["mz"])


def test_lazy_peaks_stay_lazy_and_give_the_same_rows(pairs, no_compute):
    lazy = pairs.spectra.chunk(spectrum=1)
    with no_compute():
        fitted = lazy.msw.fit_peaks(lazy.msw.detect_peaks())
    assert fitted.dtypes.equals(pairs.fitted.dtypes)
    assert_frame_equal(fitted.compute().reset_index(drop=True), pairs.fitted)


def test_with_too_few_peaks_to_learn_from_the_measured_values_stay():
    spectra = simulate_overlaps(peaks=2, spacing=60, heights=(1e3, 1e4)).spectra
    detected = spectra.msw.detect_peaks()
    fitted = spectra.msw.fit_peaks(detected)
    assert fitted["fit_status"].tolist() == ["no_shape"] * 2
    assert fitted["cluster"].tolist() == [0, 1]
    assert fitted[["reduced_chi2", "r_squared"]].isna().all(axis=None)
    assert_frame_equal(fitted[list(detected)], detected)


def test_a_row_that_is_no_peak_fails_and_keeps_its_values(pairs):
    peaks = pairs.detected.query("spectrum == 0")
    twin = peaks[3:4].assign(centroid=lambda row: row["centroid"] + 0.01, height=77.0)
    fitted = pairs.spectra.msw.fit_peaks(pd.concat([peaks, twin]))
    failed = fitted.query("fit_status == 'failed'")
    assert len(failed) == 1
    assert_allclose(failed[MEASURES], twin[MEASURES])


def test_blank_and_constant_spectra_give_an_empty_table_with_all_columns(pairs):
    for spectra in (pairs.spectra * 0 + 5, pairs.spectra[:0]):
        fitted = spectra.msw.fit_peaks(spectra.msw.detect_peaks())
        assert fitted.empty
        assert fitted.dtypes.equals(pairs.fitted.dtypes)


def test_peaks_of_other_spectra_are_refused(pairs):
    with pytest.raises(InputError, match=r"off its axis.*filter_peaks"):
        pairs.spectra[:, :2000].msw.fit_peaks(pairs.detected)


_MEASURE = st.sampled_from([np.nan, np.inf, -1.0, 0.0, 1e-9, 0.5, 300.0, 1e12])


@settings(max_examples=40, deadline=None, derandomize=True, report_multiple_bugs=False)
@given(rows=st.lists(st.tuples(st.floats(0, 1), _MEASURE, _MEASURE, _MEASURE), min_size=1, max_size=6))
@pytest.mark.filterwarnings("error")
def test_odd_rows_are_kept_and_leave_the_others_alone(pairs, rows):
    spectrum = pairs.spectra[:1]
    odd = pd.DataFrame(rows, columns=MEASURES).assign(spectrum=0)
    odd["mz"] = odd["centroid"] = np.interp(odd["centroid"], [0, 1], spectrum["mz"][[0, -1]])
    peaks = pd.concat([pairs.detected.query("spectrum == 0")[list(odd)], odd], ignore_index=True)
    fitted = spectrum.msw.fit_peaks(peaks.assign(row=peaks.index.astype(float)))
    assert sorted(fitted["row"].dropna()) == list(peaks.index)
    sound = fitted[fitted["fit_status"].isin(["fitted", "added"])]
    assert len(sound) >= 25
    assert np.isfinite(sound[MEASURES + ERRORS]).all(axis=None)
    assert (sound[MEASURES + ERRORS] > 0).all(axis=None)


def test_the_command_fits_when_asked(pairs, tmp_path):
    np.savetxt(tmp_path / "A1.txt", np.c_[pairs.spectra["mz"], pairs.spectra[0]])
    arguments = ["detect", str(tmp_path / "A1.txt"), "-o", str(tmp_path / "out"), "--fit"]
    assert CliRunner().invoke(app, arguments).exit_code == 0
    saved = msw_flow.open_run(tmp_path / "out").peaks
    assert_allclose(saved["area"], pairs.fitted.query("spectrum == 0")["area"], rtol=1e-6)
