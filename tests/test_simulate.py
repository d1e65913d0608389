import numpy as np
import pytest

from msw_flow.errors import ConfigError
from msw_flow.simulation.spectra import simulate_image, simulate_spectra, simulate_with_truth


def test_the_seed_decides_the_spectra():
    assert simulate_spectra(2, seed=1).identical(simulate_spectra(2, seed=1))
    assert not simulate_spectra(2, seed=1).equals(simulate_spectra(2, seed=2))


def test_peaks_are_found_in_each_spectrum_and_not_in_blanks():
    assert set(simulate_spectra(3).msw.detect_peaks(method="cwt").spectrum) == {0, 1, 2}
    assert len(simulate_spectra(3, kind="blank").msw.detect_peaks(method="cwt")) == 0


@pytest.mark.parametrize("tailing", [0, 1])
def test_the_truth_describes_the_spectrum(tailing):
    options = {"peaks": 1, "noise": 0, "tailing": tailing}
    spectra, truth = simulate_with_truth(**options)
    y, mz, peak = spectra.values[0], spectra.mz.values, truth.iloc[0]
    near = np.abs(mz - peak.mz) < 4 * peak.fwhm
    y, mz = y[near], mz[near]
    y = y - np.interp(mz, mz[[0, -1]], y[[0, -1]])
    assert mz[y.argmax()] == pytest.approx(peak.mz, abs=0.1 * peak.fwhm)
    assert y.max() == pytest.approx(peak.height, rel=0.02)
    assert np.gradient(mz)[y > peak.height / 2].sum() == pytest.approx(peak.fwhm, rel=0.1)
    assert np.trapezoid(y, mz) == pytest.approx(peak.area, rel=0.02)


def test_snr_follows_the_noise_and_decides_what_is_required():
    usual, noisy = (simulate_with_truth(noise=noise).peaks for noise in (1, 4))
    assert np.allclose(usual.snr, 4 * noisy.snr)
    assert noisy.required.equals(usual.required & (noisy.snr >= 6))
    assert noisy.required.sum() < usual.required.sum()


def test_noise_has_the_correlation_asked_for():
    noisy, clean = (simulate_spectra(kind="blank", correlation=0.6, noise=k).values[0] for k in (1, 0))
    noise = noisy - clean
    assert np.corrcoef(noise[1:], noise[:-1])[0, 1] == pytest.approx(0.6, abs=0.03)


def test_more_spectra_leave_the_first_unchanged():
    assert simulate_spectra(3, length=500)[:2].identical(simulate_spectra(2, length=500))


def test_an_image_shows_its_markers_in_their_regions():
    image = simulate_image(8, 6, missing=0.25)
    assert len(set(zip(image.x.values, image.y.values, strict=True))) == len(image) == 36
    for region, other in (("disc", "background"), ("background", "disc")):
        means = image.sel(mz=image.attrs[f"{region}_mz"][0], method="nearest").groupby("region").mean()
        assert means.sel(region=region) > 1.5 * means.sel(region=other)


@pytest.mark.parametrize("wrong", [{"kind": "liner"}, {"count": 0}, {"width": 0}, {"correlation": 1}])
def test_impossible_requests_are_refused(wrong):
    with pytest.raises(ConfigError):
        simulate_spectra(**wrong)
