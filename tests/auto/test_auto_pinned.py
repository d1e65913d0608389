"""Method auto's results on fixed inputs, so that no constant can move unnoticed.

These say nothing of quality. After a deliberate change, check benchmarks/quality.py, and then write the
new values by running this file.
"""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from msw_flow import simulate_with_truth
from msw_flow.simulation import detectors
from msw_flow.simulation.fourier import simulate_fourier_scan
from msw_flow.simulation.overlaps import simulate_overlaps
from msw_flow.simulation.spectra import KINDS, Simulation

PINNED = Path(__file__).with_name("pinned.json")
COLUMNS = [
    "snr",
    "scale",
    "centroid",
    "height",
    "fwhm",
    "area",
    "centroid_error",
    "height_error",
    "area_error",
]


def damaged():
    """Spikes, a dead stretch, a gap in the axis, saturation and a coarse digitiser, all at once."""
    spectra, truth = simulate_with_truth(1, length=8000)
    spectra = (spectra / 40).round().clip(max=100)
    spectra[0, 500::900] += 30
    spectra[0, 3000:3400] = 0
    return Simulation(spectra.drop_isel(mz=range(6000, 6200)), truth)


CASES = {
    **{kind: partial(simulate_with_truth, 2, kind) for kind in KINDS},
    "short": partial(simulate_with_truth, 4, length=600),
    "damaged": damaged,
    "pairs": partial(simulate_overlaps, 1, "exponential", paired=0.5, separation=1.3, jitter=0.4),
    "wings": partial(simulate_overlaps, 1, "lorentzian", widths=(3, 6)),
    "cut off": partial(simulate_fourier_scan, peaks=600, window="hann", cut=3.5),
    "single ions": partial(detectors.simulate_single_ions, strays=0.2),
    "ringing": detectors.simulate_ringing,
    "carpet": detectors.simulate_carpet,
    "ripples": detectors.simulate_ripples,
}


def fingerprint(case):
    """How many rows pass each rule, and the mean logarithm of each measure."""
    every = CASES[case]().spectra.msw.detect_peaks(keep_rejected=True, false_peaks=1)
    counts = {"rows": len(every), **every.filter(like="passes_").sum().to_dict()}
    peaks = every[every.accepted]
    means = np.log(peaks[COLUMNS]).mean().round(7).to_dict() if len(peaks) else {}
    return counts | means


@pytest.mark.parametrize("case", CASES)
def test_the_results_have_not_moved(case):
    assert fingerprint(case) == pytest.approx(json.loads(PINNED.read_text())[case], abs=1e-6)


if __name__ == "__main__":
    lines = [f"  {json.dumps(case)}: {json.dumps(fingerprint(case))}" for case in CASES]
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
