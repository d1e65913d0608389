"""The small peaks beside an isotope, which the highest resolutions part from it.

An ion with one 34S is 0.011 Da lighter than one with two 13C. Such peaks have isotopes of their own,
and would pass for another compound.
"""

from typing import NamedTuple

import numpy as np
from molmass import ELEMENTS

from msw_flow.kernels.isotopes.peak_list import LEAST_SPACING, PeakList, Surroundings
from msw_flow.kernels.jit import Floats, Ints

# A rare isotope, the usual one, and the fewest Da for each atom of the element in a likely molecule.
_RARE = (("H", 2, 1, 6.0), ("N", 15, 14, 30.0), ("O", 18, 16, 25.0), ("S", 34, 32, 400.0))
_SPARE_ATOMS = 2  # Beyond those.
_ERRORS = 3.0  # Allowed in m/z and in height.


class Satellites(NamedTuple):
    peak: Ints
    source: Ints  # The peak of the same ion without the rare isotope.
    neutrons: Ints  # By which the two differ.


def _step(symbol: str, rare: int, usual: int) -> tuple[float, float]:
    """The mass that a rare isotope adds, and its abundance over the usual one's."""
    isotopes = ELEMENTS[symbol].isotopes
    return isotopes[rare].mass - isotopes[usual].mass, isotopes[rare].abundance / isotopes[usual].abundance


def satellites(peaks: PeakList, around: Surroundings, sources: Ints, charge: Ints) -> Satellites:
    """The peaks that may be the `sources`, of these charges, with one rare isotope more."""
    carbon, _ = _step("C", 13, 12)
    found: list[tuple[Ints, Ints, Ints]] = []
    for symbol, rare, usual, mass_per_atom in _RARE:
        added, ratio = _step(symbol, rare, usual)
        expected: Floats = peaks.mz[sources] + added / charge
        peak = peaks.nearest(expected)
        tallest = peaks.height[sources] * ratio * (_SPARE_ATOMS + expected * charge / mass_per_atom)
        error = np.sqrt(around.mz_variance[peak] + around.mz_variance[sources])
        fits = abs(added - (rare - usual) * carbon) / charge >= LEAST_SPACING * around.width[peak]
        fits &= np.abs(peaks.mz[peak] - expected) <= _ERRORS * error
        fits &= peaks.height[peak] <= tallest + _ERRORS * peaks.height_error[peak]
        fits &= peaks.height[peak] < peaks.height[sources]
        found.append((peak[fits], sources[fits], np.full(fits.sum(), rare - usual)))
    return Satellites(*np.hstack(found))
