"""Multiply charged ions where isotopes are not resolved, by the rule of msProcess' `msCharge`."""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.isotopes.formulas import PROTON_MASS
from msw_flow.kernels.isotopes.peak_list import PeakList
from msw_flow.kernels.jit import Flags, Floats, Ints

# FWHM. An externally calibrated linear axis can be this far from proportional between m/z and its half.
_REACH = 0.5


class ChargeStates(NamedTuple):
    """For each peak."""

    charge: Ints  # Or 0.
    parent: Ints  # The singly charged peak of the same molecule, or -1.


def multiply_charged(
    peaks: PeakList, width: Floats, unresolved: Flags, free: Flags, charges: tuple[int, ...], sign: int
) -> ChargeStates:
    """The `free` peaks that lie where a taller, `unresolved` peak would with one of these charges.

    `width` is the usual FWHM at each peak. `sign` is that of the ions, which gain or lose protons.
    """
    charge = np.repeat(np.array(charges, np.int64), unresolved.sum())
    parent = np.tile(np.flatnonzero(unresolved), len(charges))
    expected = (peaks.mz[parent] + sign * (charge - 1) * PROTON_MASS) / charge
    ion = peaks.nearest(expected)
    fits = np.abs(peaks.mz[ion] - expected) <= _REACH * width[ion]
    fits &= free[ion] & (peaks.height[ion] < peaks.height[parent])
    found = ChargeStates(np.zeros(len(width), np.int64), np.full(len(width), -1))
    # Tallest parents first. A parent's own parent is taller still, and so has been settled by then.
    for k in np.flatnonzero(fits)[np.argsort(-peaks.height[parent[fits]], kind="stable")]:
        if not found.charge[ion[k]] and not found.charge[parent[k]]:
            found.charge[ion[k]] = charge[k]
            found.parent[ion[k]] = parent[k]
    return found
