"""How far the same compound's peaks lie apart in different spectra, before any of them are paired.

Take the leading peaks of every spectrum, and count the pairs within some distance. Pairs within one
spectrum are different compounds, so they show how many neighbours chance provides. What pairs between
spectra have beyond that are the same compound, and that excess stops growing once the distance covers
the drift. Distances are in peak widths (FWHM).
"""

import numpy as np

from msw_flow.kernels.jit import Floats, Ints

LEADING = 30  # Peaks of each spectrum. Few, so that they are real and seldom neighbours.
LADDER = 0.25 * np.sqrt(2) ** np.arange(13)  # The distances at which pairs are counted.
_NARROWEST = 0.5  # Nearer peaks cannot be told apart, so no tolerance is less.
# Drift moves all peaks, so the tolerance is at most twice the distance that holds this share of the pairs:
# three standard deviations of a normal drift. The few pairs beyond are related compounds.
_MOST_PAIRS = 0.7
# A wider tolerance must pair this many more of the peaks for each chance neighbour that it lets in,
_PRICE_OF_CHANCE = 0.5
_PRICE_OF_A_RUNG = 0.015  # and this share more for each rung. Both are tuned on simulated drifts.


def own_pairs(spectrum: Ints, mz: Floats, fwhm: Floats) -> Ints:
    """The pairs within one spectrum at each distance of the ladder. Peaks are sorted by spectrum and m/z."""
    counts = np.zeros(len(LADDER) + 1, np.int64)
    for lag in range(1, LEADING):
        distance = 2 * (mz[lag:] - mz[:-lag]) / (fwhm[lag:] + fwhm[:-lag])
        distance = distance[spectrum[lag:] == spectrum[:-lag]]
        if not (distance <= LADDER[-1]).any():
            break
        counts += np.bincount(np.searchsorted(LADDER, distance), minlength=len(counts))
    return np.cumsum(counts[:-1])


def covering_distance(places: Floats, counts: Ints, within: Ints, spectra: int) -> float:
    """The rung that covers the drift.

    `counts` leading peaks lie at each of the ascending `places`, and `within` is their `own_pairs`.
    """
    total = counts.sum()
    if spectra < 2 or not total:
        return _NARROWEST
    before = np.append(0, np.cumsum(counts, dtype=float))
    near = before[np.searchsorted(places, places + LADDER[:, None], "right")]
    near -= before[np.searchsorted(places, places - LADDER[:, None])]
    neighbours = ((near * counts).sum(axis=1) - total) / total
    chance = 2 * within / total
    excess = (neighbours - chance) / (spectra - 1) - chance
    doubt = np.sqrt(2 * chance / total)
    # Drift brings neighbours from beyond the distance too, such as the next isotope.
    crowding = np.append(chance[1:], chance[-1] * np.sqrt(2))
    merit = (
        np.minimum(excess, 1)
        - doubt
        - _PRICE_OF_CHANCE * crowding
        - _PRICE_OF_A_RUNG * np.arange(len(LADDER))
    )
    best = merit.argmax()
    bulk = np.argmax(excess >= _MOST_PAIRS * excess[best])
    return float(max(min(LADDER[best], 2 * LADDER[bulk]), _NARROWEST))
