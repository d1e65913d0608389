"""Measuring a spectrum where no peak was detected: the height there, and the height that would have shown."""

from math import erf

import numpy as np

from msw_flow.kernels.jit import Flags, Floats, inline, kernel
from msw_flow.kernels.study.windows import Profile, Windows

_GAUSS = 4 * np.log(2)  # A Gaussian of unit height and FWHM is exp(-_GAUSS * x**2).
_WINDOW = 0.5  # In peak widths.
_SIDE = 6  # Windows to either side of a feature's own. The outer four of them show the baseline.
_EDGES = (np.arange(-_SIDE, _SIDE + 2) - 0.5) * _WINDOW
_AREAS = [erf(np.sqrt(_GAUSS) * edge) * np.sqrt(np.pi / _GAUSS) / 2 for edge in _EDGES]
_PEAK = np.diff(_AREAS)[_SIDE - 1 : _SIDE + 2] / _WINDOW  # That Gaussian's means in the middle three.
_PEAK_POWER = float(_PEAK @ _PEAK)
_NEIGHBOURS = 3.0  # Detected peaks within so many widths of the windows are subtracted first.
_NOISE_WINDOWS = 128  # In a block. The features in the middle half of it share its estimate of the noise.
_PEAK_REACH = 1.5  # Windows within so many widths of a detected peak show no noise.
_FEWEST_BENDS = 12
_CLIP = 3.0  # Mean absolute bends. Larger ones are taken for undetected peaks.
_CLIPPED_MEAN = 0.76  # The mean absolute value of a standard normal variable so clipped.
# The height, in its own standard errors, that method auto detects half of the time. Measured on simulations.
_LIMIT_IN_ERRORS = 5.0


@inline
def _first_above(values: Floats, place: float) -> int:
    low, high = 0, len(values)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if values[middle] > place else (middle + 1, high)
    return low


@inline
def _middle_of_four(values: Floats, first: int) -> float:
    a, b, c, d = values[first], values[first + 1], values[first + 2], values[first + 3]
    return (a + b + c + d - min(min(a, b), min(c, d)) - max(max(a, b), max(c, d))) / 2


@kernel
def _fit_heights(edges: Floats, means: Floats, wanted: Flags, peaks: Floats, out: Floats) -> None:
    for k in range(len(edges)):
        if not wanted[k]:
            continue
        own = means[k]
        step = edges[k, 1] - edges[k, 0]
        margin = _NEIGHBOURS / _WINDOW * step
        first = _first_above(peaks[0], edges[k, 0] - margin)
        for peak in range(first, _first_above(peaks[0], edges[k, -1] + margin)):
            for j in range(len(own)):
                distance = (edges[k, j] + step / 2 - peaks[0, peak]) / peaks[2, peak]
                if abs(distance) < _NEIGHBOURS:
                    own[j] -= peaks[1, peak] * np.exp(-_GAUSS * distance**2)
        baseline = (_middle_of_four(own, 0) + _middle_of_four(own, len(own) - 4)) / 2
        out[k] = 0
        for j in range(len(_PEAK)):
            out[k] += _PEAK[j] / _PEAK_POWER * (own[_SIDE - 1 + j] - baseline)


@inline
def _clipped_mean(values: Floats, count: int) -> float:
    mean = np.inf
    for _ in range(4):
        total = 0.0
        kept = 0
        for j in range(count):
            small = values[j] <= _CLIP * mean
            total += small * values[j]
            kept += small
        mean = total / kept
    return mean


@kernel
def _block_noise(edges: Floats, means: Floats, low: float, high: float, peaks: Floats, out: Floats) -> None:
    """The standard deviation of a window's mean, from the bends between windows a peak's width apart.

    The spectrum reaches from `low` to `high`. In a crowd, the windows on its peaks must serve too.
    """
    size = means.shape[1]
    bends = np.empty(size)
    free = np.empty(size, np.bool_)
    for k in range(len(edges)):
        start = edges[k, 0]
        step = edges[k, 1] - start
        free[:] = True
        for peak in range(_first_above(peaks[0], start), _first_above(peaks[0], edges[k, -1])):
            middle = (peaks[0, peak] - start) / step
            reach = _PEAK_REACH * peaks[2, peak] / step
            free[int(max(middle - reach, 0)) : int(min(middle + reach, size)) + 1] = False
        count = 0
        for choosy in (True, False):
            if count < _FEWEST_BENDS:
                count = 0
                for j in range(_first_above(edges[k], low) + 2, _first_above(edges[k], high) - 3):
                    bends[count] = abs(means[k, j - 2] - 2 * means[k, j] + means[k, j + 2])
                    count += (free[j - 2] & free[j] & free[j + 2]) | (not choosy)
        out[k] = _clipped_mean(bends, count) / _CLIPPED_MEAN / np.sqrt(6)


class Gauge:
    """Measures spectra at the features with these centres and widths.

    A spectrum's `peaks` are those detected in it, as the rows position (ascending), height and FWHM.
    """

    def __init__(self, centres: Floats, widths: Floats) -> None:
        self._count = len(centres)
        firsts: list[int] = []  # The lowest feature of each block.
        self._block = np.empty(len(centres), np.int64)
        end = -np.inf
        for feature in np.argsort(centres).tolist():
            if centres[feature] > end:
                firsts.append(feature)
                end = centres[feature] + widths[feature] * _WINDOW * _NOISE_WINDOWS / 2
            self._block[feature] = len(firsts) - 1
        offsets = _WINDOW * (np.arange(_NOISE_WINDOWS + 1) - _NOISE_WINDOWS / 4)
        self._blocks = Windows(centres[firsts, None] + widths[firsts, None] * offsets)
        self._features = Windows(centres[:, None] + widths[:, None] * _EDGES)
        self._limit_per_noise = _LIMIT_IN_ERRORS * np.sqrt(widths[firsts][self._block] / widths / _PEAK_POWER)

    def heights(self, profile: Profile, peaks: Floats, wanted: Flags) -> Floats:
        """The height of a Gaussian at each wanted feature, above the baseline beside it."""
        heights = np.full(self._count, np.nan)
        if wanted.any():
            _fit_heights(self._features.edges, self._features.means(profile), wanted, peaks, heights)
        return heights

    def limits(self, profile: Profile, peaks: Floats) -> Floats:
        """The height that a peak at each feature would need, from the noise around it."""
        noise = np.empty(len(self._blocks.edges))
        low, high = profile.mz[0], profile.mz[-1]
        _block_noise(self._blocks.edges, self._blocks.means(profile), low, high, peaks, noise)
        limits = noise[self._block] * self._limit_per_noise
        if peaks.size and not noise.all():
            # Where an instrument has cut off the noise, the faintest peak shows what it lets through.
            limits[limits == 0] = peaks[1].min()
        return limits
