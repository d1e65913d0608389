"""Shapes for any list of positions, such as method cwt's, with its ripples and repeats."""

import numpy as np

from msw_flow.kernels.jit import Floats, Ints, borrowing, brief_kernel
from msw_flow.kernels.shape.feet import AVERAGED, REACH, SHAPE, mean_around
from msw_flow.kernels.shape.outline import outlined, running_sums

COLUMNS = ("centroid", "height", "fwhm", "area", "mz_left", "mz_right")
_ON_TOP = 0.75  # A ripple lies within this many widths of its host,
_NARROWER = 3.0  # is this many times narrower,
_LOWER = 5.0  # and stands out this many times less.
_RIPPLE_REACH = 1.0  # How far its feet may lie, in its own widths. Further out they would take in its host.


def measure(mz: Floats, y: Floats, index: Ints, width_hint: Floats) -> Floats:
    """One row for each of `COLUMNS` and one column for each peak. No area is counted twice.

    `mz` ascends and `index` is sorted. `width_hint` is each peak's rough FWHM in samples, or NaN.
    A ripple's area is taken from its host's. Rows at one sample have one shape, and the first its area.
    """
    if not len(index):
        return np.empty((len(COLUMNS), 0))
    sums = running_sums(y)
    host = find_hosts(sums, index, width_hint)
    is_ripple = host != np.arange(len(index))
    shapes = np.zeros(len(index), SHAPE)
    for rows, reach in ((~is_ripple, REACH), (is_ripple, _RIPPLE_REACH)):
        if rows.any():
            samples, first, slot = np.unique(index[rows], return_index=True, return_inverse=True)
            own = outlined(mz, y, sums, samples, width_hint[rows][first], reach=reach)[slot]
            own["area"][first[slot] != np.arange(len(slot))] = 0
            shapes[rows] = own
    taken = np.bincount(host[is_ripple], shapes["area"][is_ripple], len(index))
    shapes["area"] = np.maximum(shapes["area"] - taken, 0)
    return np.array([shapes[name] for name in COLUMNS])


def find_hosts(sums: Floats, index: Ints, width: Floats) -> Ints:
    """Each peak's own number or, for a ripple on top of a far wider and taller peak, that one's."""
    reach = _ON_TOP * np.maximum(width[1:], width[:-1])
    if not (index[1:] - index[:-1] < reach).any():
        return np.arange(len(index))
    return hosts_of(sums, index, width)


@borrowing
def _contrast(sums: Floats, at: int, width: float) -> float:
    """How far a peak stands above the signal one width away."""
    radius = int(AVERAGED * width)
    left = mean_around(sums, max(at - int(width), 0), radius)
    right = mean_around(sums, min(at + int(width), len(sums) - 2), radius)
    return mean_around(sums, at, radius) - (left + right) / 2


@brief_kernel
def hosts_of(sums: Floats, index: Ints, width: Floats) -> Ints:
    host = np.empty(len(index), np.int64)
    for k in range(len(index)):
        host[k] = k
    for k in range(len(index)):
        for side in range(-1, 2, 2):
            j = k + side
            while 0 <= j < len(index) and abs(index[j] - index[k]) < _ON_TOP * width[k] < len(sums):
                narrow = 0 < _NARROWER * width[j] < width[k]
                if narrow and _LOWER * _contrast(sums, index[j], width[j]) < _contrast(
                    sums, index[k], width[k]
                ):
                    host[j] = k
                j += side
    for k in range(len(index)):
        while host[host[k]] != host[k]:
            host[k] = host[host[k]]
    return host
