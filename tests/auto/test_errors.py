"""The standard errors of method auto are honest: 1.96 of them cover the truth for about 95% of peaks."""

import numpy as np
import pytest

from msw_flow.simulation.fourier import simulate_fourier_scan
from msw_flow.simulation.overlaps import simulate_overlaps


@pytest.mark.parametrize("shape", ["gaussian", "exponential"])
@pytest.mark.parametrize("widths", [(5, 8), (8, 14), (20, 30)])
def test_weak_to_very_strong_peaks(shape, widths, quality):
    off = quality.misses(*simulate_overlaps(12, shape, widths=widths, spacing=20, heights=(30, 1e6)))
    assert len(off) > 650
    assert (off.abs() < 1.96).mean().between(0.9, 0.985).all()


@pytest.mark.parametrize("shape", ["two-sided", "gumbel", "skew normal", "sigmoids", "lorentzian", "voigt"])
def test_errors_include_the_bias_of_other_shapes(shape, quality):
    off = quality.misses(*simulate_overlaps(6, shape, spacing=20, heights=(60, 1e6)))
    assert ((off.abs() < 1.96).mean() > 0.85).all()
    assert (off.abs().median() > 0.25).all()  # Nor are they many times too large.


@pytest.mark.parametrize("window", ["blackman", "hann"])
def test_scans_whose_noise_was_cut_off(window, quality):
    off = quality.misses(*simulate_fourier_scan(window=window))
    assert ((off.abs() < 1.96).mean() > 0.85).all()
    assert (off.abs().median() > 0.15).all()


def test_errors_are_in_the_units_of_their_measures():
    spectra = simulate_overlaps(1, peaks=20).spectra
    plain = spectra.msw.detect_peaks()
    scaled = (1000 * spectra).assign_coords(mz=2 * spectra.mz).msw.detect_peaks()
    for name, factor in {"centroid_error": 2, "height_error": 1000, "area_error": 2000}.items():
        assert np.allclose(scaled[name], factor * plain[name], rtol=1e-4)
