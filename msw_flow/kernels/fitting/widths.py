"""The width that a peak is expected to have along the axis, and how far single peaks stray from it.

This is what parts a close pair: without it, one wide peak explains nearly as much as two usual ones.
`auto`'s trend is the start. It is too rough for this, since it takes such pairs for wide peaks.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from msw_flow.kernels.auto.summary import Summary
from msw_flow.kernels.fitting.solver import WIDTH_DEGREES
from msw_flow.kernels.jit import Floats

LOOSE = 0.25  # The relative scatter assumed until it is known.

# How far the logarithm of the width may depart from `auto`'s: by a multiple of that itself, which
# can undo its wiggles, and by polynomials of rising degree.
_FREEDOM = np.array([0.7, 1.0, 0.7, 0.1, 0.04, 0.02])
_SCATTERS = np.geomspace(0.002, 0.4, 16)
_MOST_ERROR = 0.12  # Less certain widths say more about the prior than about the peak.
_FEWEST = 3
_ROUNDS = 3


class WidthTrend(NamedTuple):
    mz: Floats
    width: Floats
    scatter: Floats  # Relative. It includes the error of the trend.

    def at(self, mz: Floats) -> tuple[Floats, Floats]:
        return np.interp(mz, self.mz, self.width), np.interp(mz, self.mz, self.scatter)


def loose_trend(summary: Summary) -> WidthTrend:
    return WidthTrend(summary.mz, summary.fwhm, np.full(len(summary.mz), LOOSE))


def fit_trend(summary: Summary, centre: Floats, width: Floats, error: Floats) -> WidthTrend:
    """A robust regression on fitted widths with these relative errors."""
    known = error < _MOST_ERROR
    if known.sum() < _FEWEST:
        return loose_trend(summary)
    every = max(len(summary.mz) // 200, 1)
    mz, rough = summary.mz[::every], np.log(summary.fwhm[::every])
    # Counted in widths, the axis makes any steady growth of the width nearly a straight line.
    along = np.concatenate([[0], np.cumsum(np.diff(mz) * np.exp(-(rough[1:] + rough[:-1]) / 2))])
    along = 2 * along / max(along[-1], 1e-9) - 1

    def features(rough: Floats, along: Floats, mean: float = rough.mean()) -> Floats:
        return np.column_stack([rough - mean, chebvander(along, len(_FREEDOM) - 2)]) * _FREEDOM

    rough_there = np.interp(centre[known], mz, rough)
    design = features(rough_there, np.interp(centre[known], mz, along))
    excess = np.log(width[known]) - rough_there
    variances = error[known] ** 2 + _SCATTERS[:, None] ** 2
    off = excess - np.median(excess)
    for done in range(_ROUNDS + 1):
        deviance = (
            (WIDTH_DEGREES + 1) * np.log1p(off**2 / (WIDTH_DEGREES * variances)) + np.log(variances)
        ).sum(1)
        best = np.argmax(deviance <= deviance.min() + 1)
        if done < _ROUNDS:
            weighted = design.T * ((WIDTH_DEGREES + 1) / (WIDTH_DEGREES * variances[best] + off**2))
            covariance = np.linalg.inv(weighted @ design + np.eye(len(_FREEDOM)))
            coefficients = covariance @ (weighted @ excess)
            off = excess - design @ coefficients
    # A few widths can always be threaded, which says nothing of their scatter.
    scatter = _SCATTERS[best] ** 2 + (LOOSE * _FEWEST**2 / known.sum() ** 2 / 2) ** 2
    everywhere = features(rough, along)
    variance = scatter + ((everywhere @ covariance) * everywhere).sum(1)
    return WidthTrend(mz, np.exp(rough + everywhere @ coefficients), np.sqrt(variance))
