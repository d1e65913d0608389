"""Telling a carpet of weak peaks from noise.

Serum and other rich samples have a weak peak at nearly every place, and no free cell to learn the noise
from. But noise comes from single ions and electronics, so it is there at scales well below a peak's
width too, where the carpet is not. Where far more is seen at the width of a peak than the finer scales
lead one to expect, the excess is taken for real, and its maxima are judged against the finer noise.
"""

import numpy as np

from msw_flow.kernels.auto.background import Background
from msw_flow.kernels.auto.noise import nearby_mean
from msw_flow.kernels.auto.prepare import Signal
from msw_flow.kernels.auto.trace import CELL, FINEST, Row, Trace, follow, sigmas
from msw_flow.kernels.jit import Floats, flag, inner, integer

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


@inner
def _colour(row: Row, per_cell: int, background: Background) -> Floats:
    """From the first point of each cell."""
    ratios = np.empty(len(background.free))
    for c in range(len(ratios)):
        value = row.values[c * per_cell]
        ratios[c] = value * value / (row.power[c] * background.roughness[c])
    return nearby_mean(ratios, background.free, integer(_REACH), flag(False))


@inner
def noise_under_carpet(signal: Signal, trace: Trace, background: Background, landmarks: int) -> Floats:
    """The wider hat's noise in each cell that has a carpet, and infinity elsewhere. Empty if none has."""
    if landmarks < _FEWEST_LANDMARKS or not background.observed or signal.gain:
        return np.empty(0)
    y = signal.y
    cells = len(background.free)
    seen = _colour(trace.hat, integer(CELL), background)
    places = np.empty(cells, np.int64)
    suspect = False
    for c in range(cells):
        places[c] = trace.grid[c * CELL]
        suspect |= seen[c] > _EXCESS * _EXCESS
    noise = np.empty(cells + 1)
    if not suspect:
        return noise[:0]

    sigma = sigmas(trace.width[:cells], _FINE, 2 * FINEST)
    measured = _colour(follow(y, places, integer(1), sigma, flag(True)), integer(1), background)
    found = 0
    noise[cells] = np.inf
    for c in range(cells):
        measured[c] = max(measured[c], 1.0)
        weakened = max(_DETECTOR / sigma[c], 1.0)
        fine = measured[c] * weakened * weakened
        noise[c] = np.inf
        if seen[c] > _EXCESS * _EXCESS * fine and measured[c] < (sigma[c] / FINEST) ** (2 * _SMOOTHED):
            noise[c] = _ALLOWANCE * np.sqrt(fine * background.roughness[c] * trace.hat.power[c])
            found += 1
    if not found:
        return noise[:0]

    # Rounding after smoothing makes the very finest scale look raw, so half the fine one is asked too.
    sigma = sigmas(trace.width[:cells], _FINE / 2, FINEST)
    finer = _colour(follow(y, places, integer(1), sigma, flag(True)), integer(1), background)
    for c in range(cells):
        if measured[c] >= 2.0 ** (2 * _SMOOTHED) * finer[c]:
            noise[c] = np.inf
    return noise
