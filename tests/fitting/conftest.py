import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

from msw_flow.simulation.overlaps import simulate_overlaps


@pytest.fixture(scope="session")
def benchmark():
    """The functions of benchmarks/fitting.py, so that tests and docs judge a fit by the same measures."""
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/fitting.py")))


@pytest.fixture(scope="session")
def pairs():
    """Two spectra of 30 strong tailing peaks, of which 6 hide a neighbour: truth, detection and fit."""
    spectra, truth = simulate_overlaps(2, "exponential", peaks=30, heights=(2e3, 1e5), paired=0.2)
    spectra = spectra.assign_coords(name=("spectrum", ["A1", "A2"]))
    detected = spectra.msw.detect_peaks()
    fitted = spectra.msw.fit_peaks(detected)
    return SimpleNamespace(spectra=spectra, truth=truth, detected=detected, fitted=fitted)
