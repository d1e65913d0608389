"""Seeded time-of-flight spectra, each kind with one trait that real detectors and samples have.

The axis is in samples, a twentieth of m/z each. The true peaks have `mz`, `height`, `fwhm` and `required`.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter1d

from msw_flow.kernels.jit import Flags, Floats
from msw_flow.simulation.spectra import FWHM_PER_SIGMA, Simulation

_START = 1000.0
_STEP = 0.05


class _Peaks(NamedTuple):
    place: Floats  # In samples, as is the width.
    height: Floats
    width: float

    def drawn(self, length: int) -> Floats:
        y = np.zeros(length)
        sigma = self.width / FWHM_PER_SIGMA
        for place, height in zip(self.place, self.height, strict=True):
            near = np.arange(max(int(place - 6 * sigma), 0), min(int(place + 6 * sigma), length))
            y[near] += height * np.exp(-0.5 * ((near - place) / sigma) ** 2)
        return y


def _spread(
    rng: np.random.Generator, length: int, count: int, heights: tuple[float, float], width: float
) -> _Peaks:
    """Peaks in the middle halves of equal stretches, with heights even on a log scale."""
    place = (np.arange(count) + rng.uniform(0.25, 0.75, count)) * length / count
    lowest, highest = np.log(heights)
    return _Peaks(place, np.exp(rng.uniform(lowest, highest, count)), width)


def _simulation(y: Floats, peaks: _Peaks, required: Flags | bool = True) -> Simulation:
    spectrum = xr.DataArray(y[None], {"mz": _START + _STEP * np.arange(len(y))}, ("spectrum", "mz"))
    truth = {
        "spectrum": 0,
        "mz": _START + _STEP * peaks.place,
        "height": peaks.height,
        "fwhm": _STEP * peaks.width,
        "required": required,
    }
    return Simulation(spectrum.rename("intensity"), pd.DataFrame(truth).sort_values("mz", ignore_index=True))


def simulate_single_ions(seed: int = 0, *, strays: float = 0.03, pulse: float = 3.5) -> Simulation:
    """A sparse scan, in which an analogue detector shows each ion as a pulse nearly as wide as a peak.

    `strays` ions arrive by chance in each sample. A `pulse` is so many samples wide, and of varying size.
    """
    length = 60_000
    flight_spread = 4.0  # The FWHM of arrival times.
    pulse_area = 40.0
    rng = np.random.default_rng(seed)
    rates = _spread(rng, length, 60, (5, 1000), flight_spread)
    ions = rng.poisson(strays + rates.drawn(length))
    charge = rng.gamma(3 * ions, pulse_area / 3)
    y = np.rint(gaussian_filter1d(charge, pulse / FWHM_PER_SIGMA))
    width = float(np.hypot(flight_spread, pulse))
    return _simulation(y, _Peaks(rates.place, rates.height * pulse_area * flight_spread / width, width))


def simulate_ringing(seed: int = 0, *, share: float = 0.03, delay: float = 4.0) -> Simulation:
    """Each peak has an echo of `share` of its height, `delay` widths later, and a weaker second one."""
    length = 30_000
    rng = np.random.default_rng(seed)
    peaks = _spread(rng, length, 40, (150, 100_000), 7.0)
    echoes = [
        _Peaks(peaks.place + turn * delay * peaks.width, peaks.height * share / turn**2, peaks.width)
        for turn in (1, 2)
    ]
    clean = 50 + sum(part.drawn(length) for part in (peaks, *echoes))
    return _simulation(rng.poisson(clean).astype(float), peaks)


def simulate_carpet(seed: int = 0, *, height: float = 150.0) -> Simulation:
    """A rich sample: between its tall peaks, one of about this `height` follows every two widths."""
    length = 40_000
    width = 30.0
    rng = np.random.default_rng(seed)
    tall = _spread(rng, length, 40, (2000, 30_000), width)
    weak = _spread(rng, length, int(length / (2 * width)), (height / 3, height * 3), width)
    clean = 1000 + tall.drawn(length) + weak.drawn(length)
    clear = np.abs(weak.place[:, None] - tall.place).min(axis=1) > 2 * width
    both = _Peaks(np.r_[tall.place, weak.place], np.r_[tall.height, weak.height], width)
    required = np.r_[np.ones(len(tall.place), bool), clear & (weak.height > 1.5 * height)]
    return _simulation(rng.poisson(clean).astype(float), both, required)


def simulate_ripples(seed: int = 0, *, width: float = 150.0, pulse: float = 4.0) -> Simulation:
    """Broad peaks, as of a native protein, that the detector's `pulse`s cover with smooth ripples."""
    length = 30_000
    rng = np.random.default_rng(seed)
    peaks = _spread(rng, length, 12, (2, 60), width)
    ions = rng.poisson(0.05 + peaks.drawn(length)).astype(float)
    return _simulation(gaussian_filter1d(ions, pulse / FWHM_PER_SIGMA), peaks)
