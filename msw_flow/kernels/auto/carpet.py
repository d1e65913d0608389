"""Telling a carpet of weak peaks from noise.

Serum and other rich samples have a weak peak at nearly every place, and no free cell to learn the noise
from. But noise comes from single ions and electronics, so it is there at scales well below a peak's
width too, where the carpet is not. Where far more is seen at the width of a peak than the finer scales
lead one to expect, the excess is taken for real, and its maxima are judged against the finer noise.
"""

import numpy as np

from msw_flow.kernels.auto.background import Background
from msw_flow.kernels.auto.filters import FWHM_PER_SIGMA
from msw_flow.kernels.auto.noise import nearby_mean
from msw_flow.kernels.auto.prepare import Signal
from msw_flow.kernels.auto.trace import CELL, FINEST, Trace, follow
from msw_flow.kernels.jit import Floats

# Tuned on maldi_serum, and checked on maldi_flex, maldi_glycans, the species replicates and simulations.
_FINE = 0.35  # The scale at which the noise is measured, in standard deviations of a peak.
_DETECTOR = 1.8  # In samples. Detectors weaken finer noise, about in proportion to its scale.
_REACH = 100  # Free cells on either side that decide it.
_EXCESS = 2.8  # A carpet shows this many times the fine noise. Noise correlated over a third of a width: 2.5.
_ALLOWANCE = 1.42  # The noise under a carpet, over the fine noise.
# Smoothed noise says nothing of coarser scales. It is known by growing with a higher power of the scale:
# 2 or more in those sets, where raw noise has at most 1.5.
_SMOOTHED = 1.75
_FEWEST_LANDMARKS = 12  # Only a sample with many clear peaks has a carpet of faint ones.


def noise_under_carpet(signal: Signal, trace: Trace, background: Background, landmarks: int) -> Floats | None:
    """The wider hat's noise in each cell that has a carpet, and infinity elsewhere. None if none has."""
    if landmarks < _FEWEST_LANDMARKS or not background.observed or signal.gain:
        return None
    cells = len(background.free)
    places = trace.grid[: cells * CELL : CELL].copy()
    sigma = np.maximum(trace.width[:cells] * (_FINE / FWHM_PER_SIGMA), 2 * FINEST)

    def colour(values: Floats, power: Floats) -> Floats:
        return nearby_mean(values * values / (power * background.roughness), background.free, _REACH, False)

    seen = colour(trace.hat.values[: cells * CELL : CELL], trace.hat.power[:cells])
    if seen.max() <= _EXCESS**2:
        return None
    measured = np.maximum(colour(*follow(signal.y, places, 1, sigma, True)), 1.0)
    fine = measured * np.maximum(_DETECTOR / sigma, 1.0) ** 2
    carpet = seen > _EXCESS**2 * fine
    carpet &= measured < (sigma / FINEST) ** (2 * _SMOOTHED)
    if carpet.any():  # Rounding after smoothing makes the very finest scale look raw.
        carpet &= measured < 2 ** (2 * _SMOOTHED) * colour(*follow(signal.y, places, 1, sigma / 2, True))
    if not carpet.any():
        return None
    noise = _ALLOWANCE * np.sqrt(fine * background.roughness * trace.hat.power[:cells])
    return np.append(np.where(carpet, noise, np.inf), np.inf)
