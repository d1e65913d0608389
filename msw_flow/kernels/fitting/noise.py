"""What the residuals of isolated peaks tell: their counting noise, and how well one shape fits them.

Every array has one row for each peak and one column for each bin. `freedom` is the share of a bin's
variance that the fit leaves in its residual.
"""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.fitting.floor import CHI2_MEDIAN, middle
from msw_flow.kernels.jit import Flags, Floats

_OUTLYING = 10.0  # A squared residual counts as at most this many variances.
_SMOOTH_ALLOWED = 2.2  # How far noise may exceed what the smoothest third of the peaks show.
_SHAPE_TAKES = 1.1  # Makes up for the noise that the free shape has followed. Measured on counts.
_MISFITS = np.geomspace(1e-4, 0.4, 25)  # The lowest is the precision of the tables of shapes.
_PAIR_MISFIT = 0.004  # A hidden neighbour that is worth finding leaves at least this misfit.
_LARGER = np.triu(np.ones((len(_MISFITS), len(_MISFITS)))) * (_MISFITS >= _PAIR_MISFIT)
_OF_PAIRS = _LARGER / _LARGER.sum(1, keepdims=True)  # For each misfit of single peaks, those of pairs.
_PAIR_SHARE = 0.2
_MOST_FREEDOM = 6.0  # A misfit is smooth, so more bins to a peak say no more about it.


class Misfits(NamedTuple):
    """By what share of their envelope peaks miss the shape."""

    usual: float
    own: Floats
    is_single: Flags  # Whether a peak's own misfit is likelier that of a single peak than of a pair.


def variance_slope(squares: Floats, floor: Floats, growth: Floats) -> float:
    """The `g` for which the `squares` have the means `floor + g * growth`."""
    raised = growth > 0.1 * growth.mean()
    if not raised.any():
        return 0.0
    slope = middle(squares[raised] / growth[raised]) / CHI2_MEDIAN
    for _ in range(2):
        mean = floor + slope * growth
        weight = growth / mean**2
        slope = max(float(weight @ (np.minimum(squares, _OUTLYING * mean) - floor) / (weight @ growth)), 0.0)
    return slope


def estimate_gain(residual: Floats, freedom: Floats, floor: Floats, counted: Floats, used: Flags) -> float:
    """The variance that each unit of `counted` adds to `floor`.

    A wrong shape leaves residuals too, but smooth ones, so their second differences set a limit.
    """
    inner = used[:, :-2] & used[:, 2:]
    rough = (inner * (residual[:, :-2] - 2 * residual[:, 1:-1] + residual[:, 2:]) ** 2).sum(1)
    growth = (inner * (counted[:, :-2] + 4 * counted[:, 1:-1] + counted[:, 2:])).sum(1)
    limits = np.sort(rough[growth > 0] / growth[growth > 0])
    if not len(limits):
        return 0.0
    whole = variance_slope((residual**2 / freedom)[used], floor[used], counted[used])
    return _SHAPE_TAKES * min(whole, _SMOOTH_ALLOWED * limits[len(limits) // 3])


def estimate_misfit(
    residual: Floats, freedom: Floats, variance: Floats, envelope: Floats, used: Flags
) -> Misfits:
    """The likeliest misfit of single peaks if some of the peaks are pairs, which have any larger one."""
    weight = used * freedom
    degrees = np.maximum(weight.sum(1), 1e-9)
    chi2 = (used * residual**2 / variance).sum(1) / degrees
    expected = 1 + _MISFITS[:, None] ** 2 * ((weight * envelope**2 / variance).sum(1) / degrees)
    deviance = np.minimum(degrees, _MOST_FREEDOM) * (chi2 / expected + np.log(expected))
    as_single = np.exp((deviance.min(0) - deviance) / 2)
    as_pair = _OF_PAIRS @ as_single
    either = (1 - _PAIR_SHARE) * as_single + _PAIR_SHARE * as_pair + 1e-300
    likelihood = np.log(either).sum(1)
    best = np.argmax(likelihood >= likelihood.max() - 1)  # The least that fits about as well as any.
    is_single = (1 - _PAIR_SHARE) * as_single[best] > either[best] / 2
    return Misfits(float(_MISFITS[best]), _MISFITS[deviance.argmin(0)], is_single)
