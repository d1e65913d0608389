"""What both routes of `auto` give."""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.jit import Flags, Floats, Ints

NEARLY = 0.7  # Near misses are listed down to this share of the limit. A choice; no peak depends on it.
_TWIN = 0.3  # Centroids fewer widths apart are one peak. Derived: under half of what the sharp hat can part.


class Peaks(NamedTuple):
    """The columns of one spectrum's table, by ascending `position`."""

    position: Ints
    center_index: Ints
    snr: Floats
    noise: Floats
    scale: Floats
    coefficient: Floats
    passes_snr: Flags
    passes_separation: Flags
    passes_shape: Flags
    passes_echo: Flags
    centroid: Floats
    height: Floats
    fwhm: Floats
    area: Floats
    mz_left: Floats
    mz_right: Floats
    centroid_error: Floats
    height_error: Floats
    area_error: Floats

    @property
    def accepted(self) -> Flags:
        return self.passes_snr & self.passes_separation & self.passes_shape & self.passes_echo

    def only_accepted(self) -> "Peaks":
        accepted = self.accepted
        return self if accepted.all() else Peaks._make(column[accepted] for column in self)


def twins(centroid: Floats, fwhm: Floats, score: Floats) -> Flags:
    """The weaker of each two rows that have come to nearly the same centroid."""
    before = np.flatnonzero(centroid[1:] - centroid[:-1] < _TWIN * np.minimum(fwhm[1:], fwhm[:-1]))
    twin = np.zeros(len(score), bool)
    twin[before + (score[before + 1] <= score[before])] = True
    return twin
