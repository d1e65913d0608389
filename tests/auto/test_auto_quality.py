"""The figures that method auto is held to, by the benchmark's own measures."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import msw_flow


def test_f1_counts_required_and_false_peaks_only(quality):
    truth = pd.DataFrame({"spectrum": 0, "mz": [10, 20, 30], "fwhm": 2, "required": [True, True, False]})
    found = pd.DataFrame({"spectrum": [0, 0, 0, 1], "mz": [10.5, 10.6, 30, 20]})
    assert quality.f1(found, truth) == 2 * 1 / (1 + 2 + 2)


def assert_good(row, mean):
    assert row.pop("false per blank") <= 0.25
    assert min(row.values()) >= 0.94
    assert row["mean"] >= mean


def test_varied_simulations_need_no_tuning(quality):
    assert_good(quality.scores(lambda kind: quality.varied(kind, 5), "auto"), 0.97)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("sigma", [8, 16])
def test_a_dense_crowd_inflates_neither_noise_nor_ripples(quality, sigma, seed):
    rng, x = np.random.default_rng(seed), np.arange(20_000)
    centres = np.cumsum(sigma * rng.uniform(3.5, 8, 500))
    centres = centres[centres < 19_800]
    heights = np.exp(rng.uniform(np.log(40), np.log(10_000), len(centres)))
    clean = 100 + heights @ np.exp(-0.5 * ((x - centres[:, None]) / sigma) ** 2)
    noise = np.convolve(rng.normal(size=len(x)), [0.5, 0.7, 0.5], "same")
    spectrum = xr.DataArray(clean + 2 * np.sqrt(clean) * noise, {"mz": x}, "mz")
    truth = pd.DataFrame({"spectrum": 0, "mz": centres, "fwhm": 2.355 * sigma, "required": heights > 100})
    assert np.allclose(spectrum.msw.learned_model().fwhm, 2.355 * sigma, rtol=0.5)
    assert quality.f1(spectrum.msw.detect_peaks(), truth) > 0.9


def test_false_peaks_is_about_what_noise_gives(quality):
    for delivered in quality.false_peaks_in_noise(12).values():
        assert delivered[0.1] < 0.5
        assert 2 < delivered[10] < 25


def test_reference_sets(shared, quality):
    assert_good(quality.scores(lambda kind: [quality.reference_set(shared, kind)], "auto"), 0.985)


@pytest.mark.parametrize("method", ["auto", "cwt"])
def test_shapes_of_the_reference_set(shared, quality, method):
    spectra, truth = quality.reference_set(shared, "linear")
    assert (quality.shape_errors(spectra.msw.detect_peaks(method=method), truth) <= [0.05, 0.07, 0.1]).all()


def test_replicates_agree(shared, quality):
    result = quality.replicates(shared, "auto")
    assert result["confirmed_per_spectrum"] >= 90
    assert result["share"] >= 0.72


def test_the_proteins_of_a_standard_are_found(shared):
    found = msw_flow.open_spectra(shared / "reference/camda.csv").compute().msw.detect_peaks()
    strong = found.mz[found.snr > 15]
    for mass in (7034, 12230, 16951, 29023, 46671, 66433):
        assert np.abs(strong / mass - 1).min() < 0.015


@pytest.mark.parametrize(
    ("name", "first", "step"),
    [
        ("bruker/reflector_hpc", 1296.69, 1),
        ("mzxml/compassxport_reflector_hpc.mzXML", 1296.69, 1),
        ("mzml/ltqft_ms1_ms2.mzML", 836.96, 0.5),
        ("mzml/orbitrap_three_scans.mzML.gz", 562.74, 0.5),
        ("mzml/sciex_param_groups.mzML", 440.93, 1),
    ],
)
def test_isotopes_of_real_instruments_are_resolved(shared, name, first, step):
    spectrum = msw_flow.open_spectra(shared / "formats" / name)[:1].compute()
    found = spectrum.msw.detect_peaks()
    for mz in first + step * np.arange(3):
        assert (np.abs(found.mz[found.snr > 20] - mz) < 0.1 * step).sum() == 1
    assert (found.fwhm[found.snr > 50] < 1).all()
