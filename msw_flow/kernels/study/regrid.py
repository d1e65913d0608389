"""One spectrum's values on another axis. Axes ascend."""

import numpy as np

from msw_flow.kernels.jit import Floats

_GAP = 5  # A step this many times those around it is a stretch of zeros that the instrument left out.
_ALIKE = 0.05  # Steps that differ by less than this share are of one grid. Gaps seldom do, thrice in a row.
_LEAST_ON_GRID = 0.05  # An axis with a smaller share of such steps has no grid.
_STEPS_IN_MEDIAN = 9


def _usual_steps(steps: Floats) -> Floats:
    """The instrument's own step at each of these, also among lone points that have a gap to either side."""
    from scipy.ndimage import median_filter

    alike = np.abs(np.diff(steps)) < _ALIKE * steps[1:]
    known = 1 + np.flatnonzero(alike[1:] & alike[:-1])
    if len(known) < _LEAST_ON_GRID * len(steps):
        known = np.flatnonzero(steps)
    medians = median_filter(steps[known], size=_STEPS_IN_MEDIAN, mode="mirror")
    return np.interp(np.arange(len(steps)), known, medians)


def close_gaps(mz: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The spectrum with a zero at both ends of each gap, so that interpolation does not bridge it."""
    steps = np.diff(mz)
    if not ((steps[1:] > _GAP * steps[:-1]) | (steps[:-1] > _GAP * steps[1:])).any():
        return mz, y
    usual = _usual_steps(steps)
    at = np.flatnonzero(steps > _GAP * usual)
    ends = np.column_stack([mz[at] + usual[at], mz[at + 1] - usual[at]]).ravel()
    return np.insert(mz, (at + 1).repeat(2), ends), np.insert(y, (at + 1).repeat(2), 0.0)


def cell_edges(axis: Floats) -> Floats:
    """The bounds of the cells around two or more points."""
    middles = (axis[1:] + axis[:-1]) / 2
    return np.concatenate([[2 * axis[0] - middles[0]], middles, [2 * axis[-1] - middles[-1]]])


def cell_sums(edges: Floats, mz: Floats, y: Floats) -> Floats:
    """The sum of the points in each cell."""
    sums = np.bincount(np.searchsorted(edges, mz, "right"), y, len(edges) + 1)
    return np.asarray(sums[1:-1], float)


def cell_means(edges: Floats, mz: Floats, y: Floats, outside: float | None) -> Floats:
    """The mean height of the line through the points in each cell. Beyond them, it is `outside` or level."""
    knots = np.union1d(edges, mz)
    middles = (knots[1:] + knots[:-1]) / 2
    areas = np.diff(knots) * np.interp(middles, mz, y, outside, outside)
    return cell_sums(edges, knots[:-1], areas) / np.diff(edges)
