"""A least-squares fit to the top of each peak: a Gaussian, times terms that can move, widen and skew it."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from msw_flow.kernels.auto.filters import FWHM_PER_SIGMA
from msw_flow.kernels.jit import Floats, borrowing, inner
from msw_flow.kernels.shape.feet import Shapes

TOP = np.dtype(
    [
        ("apex", float),  # In samples, were the peak symmetric. NaN if the fit found no maximum.
        ("height", float),
        ("apex_variance", float),  # Variances are for noise of variance 1.
        ("height_variance", float),
        # For each term of asymmetry, on top of those before it: its size over the height, the variance of
        # that, how many samples a size of 1 moves the apex, and how much it adds to the height.
        ("asymmetry", float, (2,)),
        ("asymmetry_variance", float, (2,)),
        ("lean", float, (2,)),
        ("lift", float, (2,)),
        # What may be left of their bias, once `precision` has corrected them for asymmetry.
        ("apex_bias", float),
        ("height_bias", float),
    ]
)
Tops = Annotated[NDArray[np.void], TOP]

# With u in standard deviations from the apex, the terms are 1, u, u², and two of asymmetry: u³ for a tail
# that grows smoothly, and u|u| for a peak with two widths.
_SYMMETRIC = 3
_TERMS = 5
_DISTINCT = 1e-9  # Derived: less than this, left of a term's squares by those before it, is rounding.

# Tuned on the simulations of tests/auto/test_errors.py.
_WINDOW = 0.55  # The fit reaches this many widths to either side,
_LEAST_WINDOW = 2.5  # and this many samples.
_WIDTH_DOUBT = 0.15  # The share by which the width that the fit starts from may be wrong.
_FLATTEST = 0.3  # A top with less than this share of the expected curvature has no clear apex.
_FURTHEST = 0.8  # Nor has one whose apex lies more standard deviations from the start.
_CENTRED = 0.08  # A fit whose apex lies more standard deviations from its start is repeated there.


@borrowing
def _sweep(sums: Floats, k: int) -> None:
    """Bring term `k` into a regression, on the sums of products of terms and data (Goodnight 1979).

    For terms brought in, a column then holds its coefficients on them, and the diagonal their variances.
    For the others, the sums are those of what is left of them.
    """
    inverse = 1 / sums[k, k]
    sums[k, k] = 1.0
    for j in range(_TERMS + 1):
        sums[k, j] *= inverse
    for i in range(_TERMS + 1):
        if i != k:
            factor = sums[i, k]
            sums[i, k] = 0.0
            for j in range(_TERMS + 1):
                sums[i, j] -= factor * sums[k, j]


@borrowing
def _sum_products(y: Floats, base: float, slope: float, centre: float, sigma: float, sums: Floats) -> None:
    """Fill `sums` for the terms, and last for `y` above its baseline."""
    for i in range(_TERMS + 1):
        for j in range(_TERMS + 1):
            sums[i, j] = 0.0
    for sample in range(len(y)):
        u = (sample - centre) / sigma
        gaussian = np.exp(-u * u / 2)
        odd = gaussian * u
        row = (gaussian, odd, odd * u, odd * u * u, odd * abs(u), y[sample] - base - slope * sample)
        for i in range(_TERMS + 1):
            for j in range(_TERMS + 1):
                sums[i, j] += row[i] * row[j]


@inner
def fit_tops(y: Floats, shapes: Shapes, start: Floats, width: Floats, noise: Floats) -> Tops:
    """Fit each peak above its baseline, from a `start` in samples and a `width`."""
    tops = np.zeros(len(shapes), TOP)
    sums = np.empty((_TERMS + 1, _TERMS + 1))
    for k in range(len(shapes)):
        shape, top = shapes[k], tops[k]
        sigma = width[k] / FWHM_PER_SIGMA
        reach = max(_WINDOW * width[k], _LEAST_WINDOW)
        prior = noise[k] / (_WIDTH_DOUBT * max(shape["height"], noise[k]))
        centre = start[k]
        for attempt in range(2):
            top["apex"] = np.nan
            first = max(int(centre - reach + 1), shape["first"])
            last = min(int(centre + reach), shape["last"])
            if last - first + 1 < _SYMMETRIC:
                break
            base = shape["base"] + shape["slope"] * (first - shape["at"])
            _sum_products(y[first : last + 1], base, shape["slope"], centre - first, sigma, sums)
            sums[2, 2] += prior * prior
            for term in range(_SYMMETRIC):
                _sweep(sums, term)
            level, slope, widening = sums[0, _TERMS], sums[1, _TERMS], sums[2, _TERMS]
            curvature = level - 2 * widening
            u = slope / curvature
            if not (level > 0 and curvature > _FLATTEST * level and abs(u) < _FURTHEST):
                break
            centre += u * sigma
            if attempt == 0 and abs(u) > _CENTRED:
                continue
            top["apex"] = centre
            top["height"] = np.exp(-u * u / 2) * (level + slope * u + widening * u * u)
            top["apex_variance"] = sums[1, 1] * sigma * sigma / (curvature * curvature)
            top["height_variance"] = sums[0, 0]
            for term in range(_SYMMETRIC, _TERMS):
                which = term - _SYMMETRIC
                top["asymmetry_variance"][which] = np.inf
                if last - first >= term and sums[term, term] > _DISTINCT:
                    top["asymmetry"][which] = sums[term, _TERMS] / sums[term, term] / level
                    top["asymmetry_variance"][which] = 1 / (sums[term, term] * level * level)
                    top["lean"][which] = -sums[1, term] * level / curvature * sigma
                    top["lift"][which] = -sums[0, term] * level
                    if term + 1 < _TERMS:
                        _sweep(sums, term)
            break
    return tops
