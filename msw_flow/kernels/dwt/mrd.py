"""Multiresolution details, and their peaks after Randolph and Yasui (Biometrics 62, 2006)."""

from collections.abc import Collection

import numpy as np

from msw_flow.kernels.dwt.filters import Filters, filters
from msw_flow.kernels.dwt.transform import decompose, pad_to_multiple, reconstruct
from msw_flow.kernels.jit import Floats, Ints


def partial_sum(
    y: Floats,
    bank: Filters,
    levels: Collection[int],
    *,
    details: bool,
    smooth: bool,
    reflect: bool,
    decimated: bool,
) -> Floats:
    """The sum of the `details` of these levels and of the `smooth` left by the highest of them."""
    n, highest, offset = len(y), max(levels), y.min()
    margin = min((2**highest - 1) * (len(bank.scaling) - 1) + 1, n - 1) if reflect else 0
    # As in wmtsa, the first sample is repeated in the mirror and the last is not.
    padded = np.concatenate([y[:margin][::-1], y, y[n - 1 - margin : n - 1][::-1]]) - offset
    if decimated:
        padded = pad_to_multiple(padded, 2**highest)
    found, coarse = decompose(padded, bank, highest, decimated)
    kept = [detail if details and level in levels else None for level, detail in enumerate(found, 1)]
    if not smooth:
        coarse, offset = np.zeros_like(coarse), 0.0
    return reconstruct(kept, coarse, bank, decimated)[margin : margin + n] + offset


def _derivative(detail: Floats, wavelet: str, level: int, delay: int) -> Floats:
    return np.roll(decompose(detail, filters(wavelet), level, False)[0][-1], -delay)


def extrema_by_derivatives(detail: Floats, level: int, concavity: float) -> tuple[Ints, Ints]:
    """Maxima and minima of one level's detail, where its Haar coefficients change sign."""
    half = 2 ** (level - 1)
    slope, bend = _derivative(detail, "haar", level, half), _derivative(detail, "d4", level, 3 * half - 1)

    def crossings(before: Floats) -> Ints:
        left = np.flatnonzero((before[:-1] > 0) & (before[1:] < 0))
        return left + (np.abs(slope[left + 1]) < np.abs(slope[left]))

    down, up = crossings(slope), crossings(-slope)
    return down[bend[down] > concavity], up[bend[up] < 0]


def extrema_by_neighbours(detail: Floats) -> tuple[Ints, Ints]:
    """Maxima and minima over three samples. A plateau counts at its ends, and not inside."""
    before, after = np.sign(detail[1:-1] - detail[:-2]), np.sign(detail[1:-1] - detail[2:])
    return np.flatnonzero(before + after > 0) + 1, np.flatnonzero(before + after < 0) + 1


def bounded(maxima: Ints, minima: Ints, length: int) -> tuple[Ints, Ints, Ints]:
    """Peaks with their left and right bounds: the nearest minima. Of those in one valley, the first."""
    bounds = np.concatenate([[0], minima, [length - 1]])
    left = bounds[np.searchsorted(bounds, maxima, side="right") - 1]
    right = bounds[np.searchsorted(bounds, maxima, side="left")]
    first = np.unique(left, return_index=True)[1]
    return maxima[first], left[first], right[first]
