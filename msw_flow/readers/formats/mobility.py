"""Ion mobility frames: the scans of all drift times laid end to end, and a third array to tell them apart."""

import numpy as np

from msw_flow.errors import InputError
from msw_flow.readers.formats.base import Array, Spectrum


def summed_length(mz: Array, declared: int) -> int:
    """How many points `summed` leaves of a frame. No file states that, so opening has to count."""
    if len(mz) != declared:
        raise InputError(f"a frame declares {declared:,} points, but has {len(mz):,}. Export the file again.")
    return len(np.unique(mz))


def summed(mz: Array, intensity: Array) -> Spectrum:
    """The frame as one spectrum: each m/z once, ascending, with the sum over mobility."""
    if len(mz) != len(intensity):
        raise InputError("its m/z and intensity arrays differ in length. Export the file again.")
    distinct, bins = np.unique(mz, return_inverse=True)
    with np.errstate(invalid="ignore"):  # Signalling NaNs warn when widened.
        return distinct, np.bincount(bins, intensity.astype(np.float64), len(distinct))
