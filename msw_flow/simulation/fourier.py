"""Seeded scans of a Fourier instrument, made as it makes them: from a noisy transient.

So they have what real ones have: noise as smooth as the peaks, side lobes that interfere with it, and
nothing at all where the instrument found only noise.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import find_peaks, get_window

from msw_flow.kernels.jit import Floats
from msw_flow.simulation.spectra import Simulation

_POINTS = 2**16  # Of the transient.
_LOWEST_MZ = 400.0  # At the highest frequency. In an Orbitrap, m/z falls with the square of the frequency.
_PADDING = 4  # Zeros that Thermo's files keep on either side of a peak.
_CLEAR = 1.6  # A peak is required if it is this many times the cut,
_APART = 1.5  # so many widths from its neighbours,
_DWARFED = (15.0, 20.0)  # and no peak so many times as tall lies within so many widths.


def simulate_fourier_scan(
    seed: int = 0,
    *,
    peaks: int = 300,
    heights: tuple[float, float] = (3, 3000),
    window: str | tuple[str, float] = "blackman",
    zero_filling: int = 2,
    cut: float = 4.5,
    gaps: bool = True,
) -> Simulation:
    """One scan in magnitude mode, whose noise has a standard deviation of 1.

    `heights` are even on a log scale. `window` is SciPy's name for the apodisation: the weaker it is, the
    taller the side lobes. Maxima below `cut` become zeros, which are left out of the axis with `gaps`.
    """
    rng = np.random.default_rng(seed)
    taper = get_window(window, _POINTS)
    length = _POINTS * zero_filling
    place = np.sort(rng.uniform(0.01, 0.99, peaks)) * length
    height = np.exp(rng.uniform(np.log(heights[0]), np.log(heights[1]), peaks))

    time = np.arange(_POINTS) / length
    transient = rng.normal(size=(_POINTS, 2)) @ [1, 1j] / np.linalg.norm(taper)
    for frequency, amplitude in zip(place, height / taper.sum(), strict=True):
        transient += amplitude * np.exp(2j * np.pi * (frequency * time + rng.random()))
    y = _cut_off(np.abs(np.fft.fft(transient * taper, length)), cut)

    mz = _LOWEST_MZ / np.linspace(1, 0.5, length) ** 2
    step = np.interp(place, np.arange(length), np.gradient(mz))
    width, area = _line_shape(taper, zero_filling)
    distance = np.abs(place[:, None] - place) / width + np.diag(np.full(peaks, np.inf))
    taller, reach = _DWARFED
    hidden = (distance < _APART) | ((distance < reach) & (height > taller * height[:, None]))
    truth = {
        "spectrum": 0,
        "mz": np.interp(place, np.arange(length), mz),
        "height": height,
        "fwhm": width * step,
        "area": height * area * step,
        "snr": height,
        "required": (height > _CLEAR * cut) & ~hidden.any(axis=1),
    }
    stored = np.convolve(y > 0, np.ones(2 * _PADDING + 1), "same") > 0 if gaps else slice(None)
    scan = xr.DataArray(y[None, stored], {"mz": mz[stored]}, ("spectrum", "mz"), name="intensity")
    return Simulation(scan, pd.DataFrame(truth))


def _cut_off(y: Floats, cut: float) -> Floats:
    """Keep each maximum above `cut` from valley to valley, and nothing else."""
    valleys = np.concatenate([[0], find_peaks(-y)[0]])
    kept = np.maximum.reduceat(y, valleys) > cut
    return y * np.repeat(kept, np.diff(valleys, append=len(y)))


def _line_shape(taper: Floats, zero_filling: int) -> tuple[float, float]:
    """The FWHM of a peak of height 1 and the area of its main lobe, in samples."""
    finer = 64
    flank = np.abs(np.fft.rfft(taper[::finer], zero_filling * _POINTS)) / taper[::finer].sum()
    flank = flank[: np.argmax(np.diff(flank) > 0) + 1]
    half_width = np.interp(0.5, flank[::-1], np.arange(len(flank))[::-1])
    return float(2 * half_width / finer), float(2 * np.trapezoid(flank) / finer)
