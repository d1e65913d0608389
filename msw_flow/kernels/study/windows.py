"""Means of spectra over windows of their axis, and sums of those that are the same in any order."""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.jit import Floats, Ints, kernel

# Values are rounded to so many bits below a spectrum's largest. That leaves a float 23 spare bits, within
# which sums are exact.
_BITS_KEPT = 30


@kernel
def _integrate(mz: Floats, y: Floats, areas: Floats) -> None:
    """Two steps at a time, as each addition to the total must wait for the last."""
    total = 0.0
    areas[0] = total
    for pair in range((len(y) - 1) // 2):
        i = 2 * pair
        first = (y[i] + y[i + 1]) * (mz[i + 1] - mz[i])
        second = (y[i + 1] + y[i + 2]) * (mz[i + 2] - mz[i + 1])
        areas[i + 1] = total + first
        total += first + second
        areas[i + 2] = total
    if len(y) % 2 == 0:
        areas[-1] = total + (y[-2] + y[-1]) * (mz[-1] - mz[-2])


class Profile(NamedTuple):
    """A spectrum, with twice the area under it up to each point."""

    mz: Floats
    y: Floats
    areas: Floats


def integrated(mz: Floats, y: Floats) -> Profile:
    areas = np.empty(len(y))
    _integrate(mz, y, areas)
    return Profile(mz, y, areas)


@kernel
def _means(mz: Floats, y: Floats, areas: Floats, edges: Floats, after: Ints, out: Floats) -> None:
    """`after` has the first point above each edge."""
    for row in range(len(edges)):
        before = 0.0
        for k in range(edges.shape[1]):
            i = max(after[row, k] - 1, 0)
            beyond = edges[row, k] - mz[i]
            rise = 0.0
            if 0 < after[row, k] < len(y):
                rise = (y[i + 1] - y[i]) * beyond / (mz[i + 1] - mz[i])
            area = areas[i] + (2 * y[i] + rise) * beyond
            if k:
                out[row, k - 1] = (area - before) / (2 * (edges[row, k] - edges[row, k - 1]))
            before = area


class Windows:
    """Rows of adjoining windows, given by their `edges`. Spectra that share an axis are located only once."""

    def __init__(self, edges: Floats) -> None:
        self.edges = np.ascontiguousarray(edges, float)
        self._mz = np.empty(0)
        self._after = np.empty((0, 0), np.int64)

    def means(self, profile: Profile) -> Floats:
        """The mean of the line through the points in each window. Beyond its ends, the line stays level."""
        if profile.mz is not self._mz:
            self._mz = profile.mz
            self._after = np.searchsorted(profile.mz, self.edges, "right").astype(np.int64, copy=False)
        out = np.empty((len(self.edges), self.edges.shape[1] - 1))
        _means(*profile, self.edges, self._after, out)
        return out


@kernel
def add_to_sums(values: Floats, largest: float, rows: Ints, sums: Floats) -> None:
    """Round `values`, of which none is larger in size than `largest`, and add them to `rows` of `sums`."""
    shift = 3 * 2.0 ** (np.ceil(np.log2(largest)) + 51 - _BITS_KEPT)  # Adding it drops the lower bits.
    for row in rows:
        for k in range(len(values)):
            sums[row, k] += (values[k] + shift) - shift
