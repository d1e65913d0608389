"""`fitted_curves`: the curves are those of the table, and together they are the spectrum."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from msw_flow import ConfigError
from msw_flow.simulation.overlaps import simulate_overlaps


@pytest.fixture(scope="module")
def curves(pairs):
    return pairs.spectra.msw.fitted_curves(pairs.fitted)


def test_each_curve_has_the_apex_height_and_area_of_its_row(pairs, curves):
    by_peak = curves.groupby(["spectrum", "peak"])
    tops = curves.loc[by_peak["component"].idxmax()]
    assert tops["cluster"].tolist() == pairs.fitted["cluster"].tolist()
    assert_allclose(tops["mz"], pairs.fitted["centroid"], atol=0.03)
    assert_allclose(tops["component"], pairs.fitted["height"], rtol=0.015)
    assert_allclose(0.05 * by_peak["component"].sum(), pairs.fitted["area"], rtol=0.015)


def test_the_fit_and_the_residual_add_up_to_the_spectrum(pairs, curves):
    assert_allclose(
        curves["fit"] + curves["residual"], pairs.spectra.values[curves["spectrum"], curves["index"]]
    )


@pytest.mark.parametrize("shape", ["gaussian", "exponential", "lorentzian", "pedestal"])
def test_only_counting_noise_is_left(benchmark, shape):
    spectra = simulate_overlaps(1, shape, heights=(200, 2e4), paired=0.2).spectra
    curves = spectra.msw.fitted_curves(benchmark.fitted(spectra)).drop_duplicates("index")
    assert (curves["residual"] / np.sqrt(curves["fit"])).std() == pytest.approx(1, abs=0.15)


def test_a_peak_that_is_left_out_shows_in_the_residual(pairs):
    minor = pairs.fitted.query("spectrum == 0 and fit_status == 'added'").nlargest(1, "height")
    curves = pairs.spectra.msw.fitted_curves(pairs.fitted.drop(minor.index)).query("spectrum == 0")
    worst = curves.loc[curves["residual"].idxmax()]
    assert worst["mz"] == pytest.approx(minor["centroid"].item(), abs=0.2)
    assert worst["residual"] > 0.4 * minor["height"].item()  # The baseline takes up the rest.


def test_a_stored_table_and_lazy_spectra_give_the_same_curves(pairs, curves, tmp_path, no_compute):
    pairs.fitted.to_csv(tmp_path / "peaks.csv", index=False)
    with no_compute():
        lazy = pairs.spectra.chunk(spectrum=1).msw.fitted_curves(pd.read_csv(tmp_path / "peaks.csv"))
    assert_frame_equal(lazy.compute().reset_index(drop=True), curves, atol=1e-3)


def test_a_descending_axis_keeps_its_sample_numbers(pairs, benchmark):
    turned = pairs.spectra[:1, ::-1]
    curves = turned.msw.fitted_curves(benchmark.fitted(turned))
    assert_allclose(turned["mz"][curves["index"].to_numpy()], curves["mz"])
    assert_allclose(curves["fit"] + curves["residual"], turned.values[0, curves["index"]])


def test_peaks_that_were_not_fitted_have_no_curve(pairs, curves):
    fitted = pairs.fitted.copy()
    fitted.loc[fitted["spectrum"] == 1, "fit_status"] = "no_shape"
    fitted.loc[2, "fit_status"] = "failed"
    fewer = pairs.spectra.msw.fitted_curves(fitted)
    assert set(fewer["spectrum"]) == {0}
    assert set(fewer["peak"]) == set(range(36)) - {2}
    assert pairs.spectra.msw.fitted_curves(fitted[:0]).dtypes.equals(curves.dtypes)


def test_peaks_that_no_fit_gave_are_refused(pairs):
    with pytest.raises(ConfigError, match="fit_peaks"):
        pairs.spectra.msw.fitted_curves(pairs.detected)
