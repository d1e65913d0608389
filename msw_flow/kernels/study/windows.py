"""Means of a spectrum over windows of its axis: to sum spectra, and to measure what was not detected."""

import numpy as np
from scipy.special import erf

from msw_flow.kernels.jit import Flags, Floats, Ints, inline, kernel

# Values are rounded to so many bits below a spectrum's largest. That leaves a float 23 spare bits, within
# which sums are exact, and so the same in any order.
_BITS_KEPT = 30

_GAUSS = 4 * np.log(2)  # A Gaussian of unit height and FWHM is exp(-_GAUSS * x**2).
_WINDOW = 0.5  # In peak widths.
_SIDE = 6  # Windows to either side of a feature's own. The outer four of them show the baseline.
_EDGES = (np.arange(-_SIDE, _SIDE + 2) - 0.5) * _WINDOW
_PEAK = (
    np.diff(erf(np.sqrt(_GAUSS) * _EDGES))[_SIDE - 1 : _SIDE + 2] * np.sqrt(np.pi / _GAUSS) / (2 * _WINDOW)
)
_PEAK_POWER = float(_PEAK @ _PEAK)
_NEIGHBOURS = 6.0  # Detected peaks within so many widths are subtracted first.
_NOISE_WINDOWS = 128  # Around a feature. Features in the middle half of them share the estimate.
_PEAK_REACH = 1.5  # Windows within so many widths of a detected peak show no noise.
_FEWEST_BENDS = 12
_CLIP = 3.0  # Mean absolute bends. Larger ones are taken for undetected peaks.
_CLIPPED_MEAN = 0.76  # The mean absolute value of a standard normal variable so clipped.
# The height, in its own standard errors, that method auto detects half of the time. Measured on simulations.
LIMIT_IN_ERRORS = 5.0


@inline
def _first_above(values: Floats, place: float) -> int:
    low, high = 0, len(values)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if values[middle] > place else (middle + 1, high)
    return low


@kernel
def window_means(mz: Floats, y: Floats, edges: Floats, out: Floats) -> None:
    """The mean of the line through the points between each two `edges`. Beyond its ends, it stays level."""
    after = _first_above(mz, edges[0])
    place = edges[0]
    level = y[min(after, len(y) - 1)]
    if 0 < after < len(y):
        level += (y[after - 1] - level) * (mz[after] - place) / (mz[after] - mz[after - 1])
    for k in range(len(out)):
        end = edges[k + 1]
        area = 0.0
        while after < len(y) and mz[after] <= end:
            area += (level + y[after]) * (mz[after] - place)
            place = mz[after]
            level = y[after]
            after += 1
        last = level
        if after < len(y):
            last += (y[after] - level) * (end - place) / (mz[after] - place)
        out[k] = (area + (level + last) * (end - place)) / (2 * (end - edges[k]))
        place = end
        level = last


@kernel
def add_to_sums(values: Floats, largest: float, rows: Ints, sums: Floats) -> None:
    """Round `values`, and add them to these rows of `sums`."""
    shift = 3 * 2.0 ** (np.ceil(np.log2(largest)) + 51 - _BITS_KEPT)  # Adding it drops the lower bits.
    for row in rows:
        for k in range(len(values)):
            sums[row, k] += (values[k] + shift) - shift


@inline
def _middle_of_four(values: Floats, first: int) -> float:
    a, b, c, d = values[first], values[first + 1], values[first + 2], values[first + 3]
    return (a + b + c + d - min(min(a, b), min(c, d)) - max(max(a, b), max(c, d))) / 2


@kernel
def fit_heights(
    mz: Floats, y: Floats, centres: Floats, widths: Floats, wanted: Flags, peaks: Floats, out: Floats
) -> None:
    """The height of a Gaussian at each wanted centre, above the baseline beside it.

    `peaks` has the rows position (ascending), height and FWHM of those detected.
    """
    edges = np.empty(len(_EDGES))
    means = np.empty(len(_EDGES) - 1)
    for k in range(len(centres)):
        if not wanted[k]:
            continue
        for j in range(len(edges)):
            edges[j] = centres[k] + widths[k] * _EDGES[j]
        window_means(mz, y, edges, means)
        first = _first_above(peaks[0], centres[k] - _NEIGHBOURS * widths[k])
        for peak in range(first, _first_above(peaks[0], centres[k] + _NEIGHBOURS * widths[k])):
            for j in range(len(means)):
                distance = ((edges[j] + edges[j + 1]) / 2 - peaks[0, peak]) / peaks[2, peak]
                means[j] -= peaks[1, peak] * np.exp(-_GAUSS * distance**2)
        baseline = (_middle_of_four(means, 0) + _middle_of_four(means, len(means) - 4)) / 2
        out[k] = 0
        for j in range(len(_PEAK)):
            out[k] += _PEAK[j] / _PEAK_POWER * (means[_SIDE - 1 + j] - baseline)


@inline
def _window_noise(means: Floats, free: Flags, bends: Floats) -> float:
    """The standard deviation of a window's mean, from the bends between windows a peak's width apart."""
    count = 0
    for choosy in (True, False):
        if count < _FEWEST_BENDS:
            count = 0
            for j in range(2, len(means) - 2):
                if not choosy or (free[j - 2] and free[j] and free[j + 2]):
                    bends[count] = abs(means[j - 2] - 2 * means[j] + means[j + 2])
                    count += 1
    mean = np.inf
    for _ in range(4):
        total = 0.0
        kept = 0
        for j in range(count):
            small = bends[j] <= _CLIP * mean
            total += small * bends[j]
            kept += small
        mean = total / kept
    return mean / _CLIPPED_MEAN / np.sqrt(6)


@kernel
def detection_limits(
    mz: Floats, y: Floats, centres: Floats, widths: Floats, peaks: Floats, out: Floats
) -> None:
    """The height that a peak at each centre would need, from the noise around it."""
    edges = np.empty(_NOISE_WINDOWS + 1)
    means = np.empty(_NOISE_WINDOWS)
    bends = np.empty(_NOISE_WINDOWS)
    free = np.empty(_NOISE_WINDOWS, np.bool_)
    start = np.inf
    step = noise = 0.0
    for k in range(len(centres)):
        if not start <= centres[k] <= start + step * _NOISE_WINDOWS / 2:
            start = centres[k]
            step = _WINDOW * widths[k]
            span = min(step * _NOISE_WINDOWS, mz[-1] - mz[0])
            low = max(min(start - span / 4, mz[-1] - span), mz[0])
            count = max(int(span / step + 0.5), 5)
            for j in range(count + 1):
                edges[j] = low + j * step
            window_means(mz, y, edges, means[:count])
            free[:] = True
            for peak in range(_first_above(peaks[0], low), _first_above(peaks[0], low + span)):
                middle = (peaks[0, peak] - low) / step
                reach = _PEAK_REACH * peaks[2, peak] / step
                free[int(max(middle - reach, 0)) : int(min(middle + reach, count)) + 1] = False
            noise = _window_noise(means[:count], free, bends)
        out[k] = LIMIT_IN_ERRORS * noise * np.sqrt(step / (_WINDOW * widths[k]) / _PEAK_POWER)
