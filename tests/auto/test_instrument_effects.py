"""What real instruments and samples do to a spectrum, each effect simulated by itself."""

import numpy as np
import pandas as pd
import pytest

from msw_flow.simulation import detectors
from msw_flow.simulation.fourier import simulate_fourier_scan
from msw_flow.simulation.spectra import Simulation


@pytest.fixture
def judge(quality):
    """The recall and the number of false peaks. No table may have twins or empty rows."""

    def run(simulation, **options):
        spectra, truth = simulation
        peaks = spectra.msw.detect_peaks(**options)
        assert (peaks[["height", "fwhm", "area"]] > 0).all(axis=None)
        assert not (peaks.centroid.diff() < np.minimum(peaks.fwhm, peaks.fwhm.shift()) / 4).any()
        hits = truth.required.values[quality.matched(peaks.assign(mz=peaks.centroid), truth)[1]]
        return hits.sum() / truth.required.sum(), len(peaks) - len(hits)

    return run


def without_silence(simulation):
    """As converters store a sparse scan: with one zero on either side of what was measured."""
    spectra, truth = simulation
    return Simulation(spectra[:, np.convolve(spectra.values[0] > 0, np.ones(3), "same") > 0], truth)


@pytest.mark.parametrize("gaps", [True, False])
@pytest.mark.parametrize("window", ["blackman", "hann", ("kaiser", 4.0)])
def test_noise_cut_off_and_side_lobes(judge, window, gaps):
    recall, false = judge(simulate_fourier_scan(window=window, gaps=gaps))
    assert recall >= 0.98
    assert false <= 15


def test_a_fourier_scan_with_all_its_noise(judge):
    spectra, truth = simulate_fourier_scan(window="hann", cut=0, gaps=False)
    recall, false = judge(Simulation(spectra, truth.assign(required=truth.required & (truth.height > 9))))
    assert recall >= 0.98
    assert false <= 5


def test_side_lobes_are_shown_with_their_rule():
    spectra, truth = simulate_fourier_scan(window="hann")
    every = spectra.msw.detect_peaks(keep_rejected=True)
    lobes = every[~every.passes_echo]
    tall = truth[truth.height > 100]
    distance = np.abs(lobes.centroid.values[:, None] - tall.mz.values) / tall.fwhm.values
    assert len(lobes) > 50
    assert not lobes.accepted.any()
    assert (distance.min(axis=1) < 20).all()


def test_a_cut_off_doublet_is_not_reported_in_its_valley(detect):
    x = np.arange(4000.0)
    centres = np.r_[np.arange(100, 3000, 90), 3500, 3505.5]
    heights = np.r_[np.geomspace(10, 1000, len(centres) - 2), 500, 400]
    y = heights @ np.exp(-0.5 * ((x - centres[:, None]) / 1.7) ** 2)
    peaks = detect(np.where(y > 1, y, 0))
    assert peaks.centroid.values == pytest.approx(centres, abs=0.3)


@pytest.mark.parametrize(("share", "delay"), [(0.03, 4), (0.005, 2), (0.05, 7)])
def test_ringing_is_left_out_and_shown_with_its_rule(judge, share, delay):
    simulation = detectors.simulate_ringing(share=share, delay=delay)
    assert judge(simulation) == (1, 0)
    every = simulation.spectra.msw.detect_peaks(keep_rejected=True)
    tallest = simulation.peaks.loc[simulation.peaks.height.idxmax()]
    echo = every[(every.centroid - tallest.mz - delay * tallest.fwhm).abs() < tallest.fwhm / 2]
    assert echo[["passes_snr", "passes_echo", "accepted"]].values.tolist() == [[True, False, False]]


def test_a_small_neighbour_of_one_tall_peak_is_no_echo(judge):
    spectra, truth = detectors.simulate_ringing()
    tallest = truth.loc[truth.height.idxmax()]
    neighbour = truth.loc[[tallest.name]].assign(mz=tallest.mz - 6 * tallest.fwhm)
    added = 0.02 * tallest.height * 0.5 ** ((2 * (spectra.mz - neighbour.mz.item()) / tallest.fwhm) ** 2)
    assert judge(Simulation(spectra + added, pd.concat([truth, neighbour]))) == (1, 0)


@pytest.mark.parametrize(
    "stored", [lambda simulation: simulation, without_silence], ids=["whole", "no zeros"]
)
@pytest.mark.parametrize(("strays", "pulse"), [(0.002, 3.5), (0.03, 2), (0.03, 3.5), (0.1, 3.5), (0.5, 3.5)])
def test_single_ions_are_no_peaks(judge, strays, pulse, stored):
    recall, false = judge(stored(detectors.simulate_single_ions(strays=strays, pulse=pulse)))
    assert recall == 1
    assert false <= 5


def test_false_peaks_holds_among_single_ions(judge):
    simulation = detectors.simulate_single_ions(strays=0.3)
    assert judge(simulation, false_peaks=1e-6)[1] == 0 < judge(simulation, false_peaks=100)[1]


def test_a_carpet_of_weak_peaks_is_no_noise(judge):
    recall, false = judge(detectors.simulate_carpet())
    assert recall > 0.85
    assert false == 0


@pytest.mark.parametrize("width", [60, 150])
def test_ripples_on_broad_peaks_are_no_peaks(judge, width):
    simulation = detectors.simulate_ripples(width=width)
    recall, false = judge(simulation)
    assert recall == 1
    assert false <= 1
    area = (simulation.peaks.height * simulation.peaks.fwhm).sum() * np.sqrt(np.pi / np.log(16))
    assert simulation.spectra.msw.detect_peaks().area.sum() == pytest.approx(area, rel=0.05)
    ripples = simulation.spectra.msw.detect_peaks(method="cwt")
    assert len(ripples) > len(simulation.peaks)
    assert ripples.area.sum() < area


@pytest.mark.parametrize("count", [30, 60, 100])
@pytest.mark.parametrize("sigmas", [(1.5, 1.5), (2, 4), (3, 12)])
def test_peaks_without_noise_are_no_single_ions(detect, planted, sigmas, count):
    centres = 150 * np.arange(1, count + 1)
    peaks = zip(centres, np.linspace(*sigmas, count), np.linspace(1, 5, count), strict=True)
    y = planted(*peaks, length=centres[-1] + 150, noise=0)
    assert detect(y).centroid.values == pytest.approx(centres, abs=0.5)
