"""What the residuals of isolated peaks tell: their counting noise, and how well one shape fits them.

Every array has one row for each peak and one column for each bin. `freedom` is the share of a bin's
variance that the fit leaves in its residual.
"""

import numpy as np

from msw_flow.kernels.fitting.bins import CHI2_MEDIAN
from msw_flow.kernels.jit import Flags, Floats

_OUTLYING = 10.0  # A squared residual counts as at most this many variances.
_SMOOTH_ALLOWED = 1.6  # The most by which noise may exceed what its second differences show.
_MISFITS = np.geomspace(1e-4, 0.4, 25)  # The lowest is the precision of the tables of shapes.
_PAIR_MISFIT = 0.004  # A hidden neighbour that is worth finding leaves at least this misfit.
_PAIR_SHARE = 0.2
_MOST_FREEDOM = 6.0  # A misfit is smooth, so more bins to a peak say no more about it.


def _slope(squares: Floats, floor: Floats, growth: Floats) -> float:
    """The `g` for which the `squares` have the means `floor + g * growth`."""
    raised = growth > 0.1 * np.median(growth)
    slope = float(np.median(squares[raised] / growth[raised])) / CHI2_MEDIAN if raised.any() else 0.0
    for _ in range(3 if raised.any() else 0):
        mean = floor + slope * growth
        weight = growth / mean**2
        slope = max(weight @ (np.minimum(squares, _OUTLYING * mean) - floor) / (weight @ growth), 0.0)
    return slope


def estimate_gain(residual: Floats, freedom: Floats, floor: Floats, counted: Floats, used: Flags) -> float:
    """The variance that each unit of `counted` adds to `floor`.

    A wrong shape leaves residuals too, but smooth ones, so their second differences set a limit.
    """

    def of_differences(variance: Floats) -> Floats:
        return (variance[:, :-2] + 4 * variance[:, 1:-1] + variance[:, 2:])[inner]

    inner = used[:, :-2] & used[:, 2:]
    if not inner.any():
        return 0.0
    whole = _slope((residual**2 / freedom)[used], floor[used], counted[used])
    rough = _slope(np.diff(residual, 2)[inner] ** 2, of_differences(floor), of_differences(counted))
    return min(whole, _SMOOTH_ALLOWED * rough)


def estimate_misfit(
    residual: Floats, freedom: Floats, variance: Floats, envelope: Floats, used: Flags
) -> tuple[float, Floats]:
    """The share of `envelope` by which single peaks miss the shape, and each one's chance to be single.

    It is the likeliest share if some of the peaks are pairs, which miss by any larger amount.
    """
    variances = variance + _MISFITS[:, None, None] ** 2 * envelope**2
    weight = used * freedom
    degrees = weight.sum(1).clip(1e-9)
    deviance = (used * residual**2 / variances + weight * np.log(variances)).sum(2)
    deviance *= np.minimum(_MOST_FREEDOM / degrees, 1)
    as_single = np.exp((deviance.min(0) - deviance) / 2)
    larger = np.triu(np.ones((len(_MISFITS),) * 2)) * (_MISFITS >= _PAIR_MISFIT)
    as_pair = larger @ as_single / larger.sum(1, keepdims=True)
    either = (1 - _PAIR_SHARE) * as_single + _PAIR_SHARE * as_pair + 1e-300
    likelihood = np.log(either).sum(1)
    best = np.argmax(likelihood >= likelihood.max() - 1)  # The least that fits about as well as any.
    return float(_MISFITS[best]), (1 - _PAIR_SHARE) * as_single[best] / either[best]
