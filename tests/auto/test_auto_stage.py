import numpy as np
import pytest
import xarray as xr
from pandas.testing import assert_frame_equal

from msw_flow import ConfigError, MswFlowWarning, simulate_spectra


@pytest.fixture(scope="module")
def spectra():
    return simulate_spectra(3, length=6000)


def test_auto_is_the_default_and_leaves_its_input_alone(spectra):
    before = spectra.copy()
    assert_frame_equal(spectra.msw.detect_peaks(), spectra.msw.detect_peaks(method="auto", false_peaks=0.1))
    assert spectra.identical(before)


@pytest.mark.parametrize("stage", ["detect_peaks", "learned_model"])
def test_a_spectrum_does_not_depend_on_its_batch(spectra, stage):
    together = getattr(spectra.msw, stage)()
    apart = getattr(spectra.chunk(spectrum=1).msw, stage)().compute(scheduler="threads")
    assert_frame_equal(together, apart.reset_index(drop=True))


def test_more_false_peaks_only_add_peaks(spectra):
    few, many = (set(spectra[0].msw.detect_peaks(false_peaks=k)["index"]) for k in (1e-6, 100))
    assert few < many


def test_rejected_rows_are_added_and_say_why():
    crowded = simulate_spectra(2, "crowded")
    usual, every = (crowded.msw.detect_peaks(shape=False, keep_rejected=keep) for keep in (False, True))
    assert_frame_equal(every[every.accepted][usual.columns].reset_index(drop=True), usual)
    assert every.accepted.equals(every.filter(like="passes_").all(axis=1))
    assert every.snr[~every.passes_snr].max() < usual.snr.min() * 1.01
    assert not every.passes_separation.all()


@pytest.mark.parametrize("width", [{"fwhm": 2.0}, {"resolving_power": 500}])
def test_a_given_width_replaces_the_learned_one(planted, width):
    spectrum = xr.DataArray(planted((1000, 3, 100)), {"mz": 900 + 0.1 * np.arange(2000)}, "mz")
    model = spectrum.msw.learned_model(**width)
    assert np.allclose(model.fwhm, width.get("fwhm") or model.mz / 500, rtol=0.01)


def test_two_widths_are_refused(spectra):
    with pytest.raises(ConfigError, match="Give one of them"):
        spectra.msw.detect_peaks(fwhm=1, resolving_power=1000)


@pytest.mark.parametrize("counting", [False, True])
def test_the_model_recovers_width_baseline_and_noise(planted, counting):
    x = np.arange(20000)
    sigma, baseline = 4 + x / 2000, 2000 - x / 15
    clean = baseline + planted(*((c, sigma[c], 5000) for c in x[300::400]), length=20000, noise=0)
    spread = np.sqrt(clean if counting else baseline)
    model = xr.DataArray(clean + spread * planted(length=20000), {"mz": x / 2}, "mz").msw.learned_model()
    at = (2 * model.mz).astype(int)
    assert np.allclose(model.fwhm, 2.355 * sigma[at] / 2, rtol=0.2)
    assert np.abs(model.baseline - baseline[at]).median() < 5
    assert (model.sample_noise / np.sqrt(baseline[at])).median() == pytest.approx(1, abs=0.1)
    assert model.counting_share[0] == pytest.approx(float(counting), abs=0.15)


def test_a_constant_spectrum_has_no_model(spectra):
    assert set(spectra.where(spectra["name"] != "linear_001", 5).msw.learned_model().spectrum) == {0, 2}


def test_denoised_spectra_are_warned_of(spectra, recwarn):
    denoised = spectra[:1].msw.smooth_dwt()
    denoised.msw.detect_peaks(method="cwt")
    assert not recwarn.list
    for given in (denoised, denoised.chunk()):
        with pytest.warns(MswFlowWarning, match="before smooth_dwt"):
            given.msw.detect_peaks()
