from msw_flow.simulate import simulate_spectra


def test_the_seed_decides_the_spectra():
    assert simulate_spectra(2, seed=1).identical(simulate_spectra(2, seed=1))
    assert not simulate_spectra(2, seed=1).equals(simulate_spectra(2, seed=2))


def test_peaks_are_found_in_each_spectrum_and_not_in_blanks():
    assert set(simulate_spectra(3).msw.detect_peaks(method="cwt").spectrum) == {0, 1, 2}
    assert len(simulate_spectra(3, kind="blank").msw.detect_peaks(method="cwt")) == 0
