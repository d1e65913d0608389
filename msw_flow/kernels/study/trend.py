"""How a size, such as the peaks' width or the axis' step, changes along the axis of a whole batch.

A census counts the sizes in coarse bins of position and size. It stays small, and two add up exactly.
"""

import numpy as np

from msw_flow.kernels.jit import Floats, Ints
from msw_flow.kernels.study.counting import counted

_PLACES_PER_OCTAVE = 8
_SIZES_PER_OCTAVE = 32
_OCTAVES_BELOW_ONE = 64  # Positions nearer to zero than this share a bin.
_NEIGHBOURHOOD = 2.0  # In bins of position. Those further away still outvote a lone, odd peak.


def take_census(mz: Floats, sizes: Floats, weights: Ints) -> Ints:
    """Rows of (position's bin, size's bin, weight). Sizes that are unknown are left out."""
    known = np.isfinite(mz) & np.isfinite(sizes) & (sizes > 0)
    mz = mz[known]
    octaves = np.log2(np.maximum(np.abs(mz), 2.0**-_OCTAVES_BELOW_ONE)) + _OCTAVES_BELOW_ONE
    place = np.rint(np.copysign(octaves, mz) * _PLACES_PER_OCTAVE)
    size = np.rint(np.log2(sizes[known]) * _SIZES_PER_OCTAVE)
    return counted(np.column_stack([place, size, weights[known]]).astype(np.int64))


def add_censuses(first: Ints, second: Ints) -> Ints:
    return counted(np.concatenate([first, second]))


def size_quantile(census: Ints, share: float) -> float:
    """The size below which this share of a census lies, wherever on the axis. It is 0 if that is empty."""
    if not len(census):
        return 0.0
    _, size, weight = census[np.argsort(census[:, 1])].T
    below = np.cumsum(weight)
    return float(2.0 ** (size[np.searchsorted(below, share * below[-1])] / _SIZES_PER_OCTAVE))


def typical_size(census: Ints, mz: Floats) -> Floats:
    """The running median of a census at each of `mz`. It is NaN if the census is empty.

    On a positive axis the median is of size over m/z, which changes least on most instruments.
    """
    if not len(census):
        return np.full(len(mz), np.nan)
    place, size, weight = census.T
    centre = np.sign(place) * 2.0 ** (np.abs(place) / _PLACES_PER_OCTAVE - _OCTAVES_BELOW_ONE)
    relative = centre.min() > 0
    sizes = 2.0 ** (size / _SIZES_PER_OCTAVE) / (centre if relative else 1)
    order = np.argsort(sizes, kind="stable")
    knots, first = np.unique(place, return_index=True)
    nearness = (1 + ((place[order] - knots[:, None]) / _NEIGHBOURHOOD) ** 2) ** -2
    votes = np.cumsum(nearness * weight[order], axis=1)
    medians = sizes[order][(votes < votes[:, -1:] / 2).sum(axis=1)]
    found = np.interp(mz, centre[first], medians)
    return found * np.maximum(mz, centre.min() / 4) if relative else found
