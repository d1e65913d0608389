"""Ion mobility frames: the scans of all drift times laid end to end, and a third array to tell them apart."""

import numpy as np

from msw_flow.errors import InputError
from msw_flow.readers.formats.base import Array, Spectrum

_LEAST_PROFILE = 50  # Points, for one scan of a frame to show its grid.


def summed_length(mz: Array, declared: int) -> int:
    """How many points `summed` leaves of a frame. No file states that, so opening has to count."""
    if len(mz) != declared:
        raise InputError(f"a frame declares {declared:,} points, but has {len(mz):,}. Export the file again.")
    distinct = np.unique(mz)
    if _have_own_grids(mz, distinct):
        raise InputError(
            "the scans of an ion mobility frame have m/z axes of their own, so they cannot be summed point "
            "by point. Convert it again with a spectrum for each drift time, or summed over mobility."
        )
    return len(distinct)


@np.errstate(all="ignore")
def _have_own_grids(mz: Array, distinct: Array) -> bool:
    """Whether other scans have points between the neighbours of the longest. Their sum would be a comb."""
    bounds = np.concatenate(([0], np.flatnonzero(np.diff(mz) < 0) + 1, [len(mz)]))
    longest = np.diff(bounds).argmax()
    scan = mz[bounds[longest] : bounds[longest + 1]]
    if len(scan) < _LEAST_PROFILE:
        return False
    steps = np.diff(scan)
    is_profile = np.mean(np.abs(np.diff(steps)) < steps[1:] / 10) > 0.8
    is_parted = np.diff(np.searchsorted(distinct, scan)) > 1
    return bool(is_profile and is_parted.mean() > 0.5)


def summed(mz: Array, intensity: Array) -> Spectrum:
    """The frame as one spectrum: each m/z once, ascending, with the sum over mobility."""
    if len(mz) != len(intensity):
        raise InputError("its m/z and intensity arrays differ in length. Export the file again.")
    distinct, bins = np.unique(mz, return_inverse=True)
    with np.errstate(invalid="ignore"):  # Signalling NaNs warn when widened.
        return distinct, np.bincount(bins, intensity.astype(np.float64), len(distinct))
