"""A peak shape as a table, and the sum of peaks that have it.

A shape is a function of `u`, the distance from the apex in widths. It is 1 at the apex, and its
FWHM is close to 1. The table is even in `u / (2 + |u|)`, so that it is fine near the apex and still
holds a Lorentzian's whole tail.
"""

from functools import cached_property

import numpy as np

from msw_flow.kernels.bisection import place_among
from msw_flow.kernels.jit import Floats, Ints, inline, kernel

_HALF = 512  # Entries on each side. Straight lines between them miss a Gaussian by 1e-5 of its height.
_BEND = 2.0
_EVEN = np.arange(-_HALF, _HALF + 1) / (_HALF + 0.5)
GRID = _BEND * _EVEN / (1 - np.abs(_EVEN))  # The `u` of each entry.
APEX = _HALF
AREA_WEIGHTS = np.gradient(GRID)

# Columns of an array of peaks.
CENTRE, WIDTH, HEIGHT = range(3)

_FARTHEST = 200.0  # No tail is followed for more widths than this, which keeps the time linear.
_REACHES = np.clip(-GRID[: APEX + 1], 1.0, _FARTHEST)


class Shape:
    """`values` on `GRID`."""

    def __init__(self, values: Floats) -> None:
        self.values = values
        self._extents: dict[float, tuple[float, float]] = {}

    @cached_property
    def area(self) -> float:
        return float(self.values @ AREA_WEIGHTS)

    @cached_property
    def fwhm(self) -> float:
        left, right = self.extent(0.5)
        return left + right

    @cached_property
    def slopes(self) -> Floats:
        return np.convolve(self.values, [0.5, 0, -0.5], "same") / AREA_WEIGHTS

    @cached_property
    def rising(self) -> tuple[Floats, Floats]:
        """The most that the shape has reached so far, coming from the left and from the right."""
        size = np.abs(self.values)
        return np.maximum.accumulate(size[:APEX]), np.maximum.accumulate(size[:APEX:-1])

    def extent(self, share: float) -> tuple[float, float]:
        """How many widths to the left and to the right the shape first falls to `share` of its height."""
        if share not in self._extents:
            flanks = self.values[APEX::-1], self.values[APEX:]
            self._extents[share] = _crossing(flanks[0], share), _crossing(flanks[1], share)
        return self._extents[share]

    def reach(self, share: float) -> tuple[float, float]:
        """How many widths to the left and to the right the shape is last above `share` of its height."""
        left, right = self.rising
        return _REACHES[left.searchsorted(share)], _REACHES[right.searchsorted(share)]

    def __call__(self, u: Floats) -> Floats:
        return np.interp(u, GRID, self.values)


def _crossing(flank: Floats, share: float) -> float:
    k = max(int((flank < share).argmax()), 1)
    between = (flank[k - 1] - share) / (flank[k - 1] - flank[k])
    return float(GRID[APEX + k - 1] + between * (GRID[APEX + k] - GRID[APEX + k - 1]))


def entries(u: Floats) -> Ints:
    """The entries of the table that are nearest to each `u`."""
    return (_HALF + 0.5 + (_HALF + 0.5) * u / (_BEND + np.abs(u))).astype(np.int64)


@inline
def _at(values: Floats, u: float) -> tuple[float, float]:
    """The value and the slope."""
    squeeze = 1 / (_BEND + abs(u))
    place = _HALF + (_HALF + 0.5) * u * squeeze
    if not 0 <= place < 2 * _HALF:
        return 0.0, 0.0
    k = int(place)
    step = values[k + 1] - values[k]
    return values[k] + (place - k) * step, step * (_HALF + 0.5) * _BEND * squeeze * squeeze


@inline
def in_bin(values: Floats, u: float, spread: float) -> tuple[float, float]:
    """The mean value and slope over samples whose `u` has this mean and this standard deviation.

    Two points, one deviation to either side, give that mean exactly for a cubic.
    """
    if spread == 0:
        return _at(values, u)
    left, left_slope = _at(values, u - spread)
    right, right_slope = _at(values, u + spread)
    return (left + right) / 2, (left_slope + right_slope) / 2


@kernel
def _summed(
    x: Floats,
    spread: Floats,
    values: Floats,
    rising: tuple[Floats, Floats],
    peaks: Floats,
    negligible: Floats,
) -> Floats:
    total = np.zeros(len(x))
    for k in range(len(peaks)):
        centre = peaks[k, CENTRE]
        width = peaks[k, WIDTH]
        share = negligible[k] / peaks[k, HEIGHT]
        last = centre + width * _REACHES[place_among(rising[1], share)]
        i = place_among(x, centre - width * _REACHES[place_among(rising[0], share)])
        scale = 1 / width
        while i < len(x) and x[i] < last:
            total[i] += peaks[k, HEIGHT] * in_bin(values, (x[i] - centre) * scale, spread[i] * scale)[0]
            i += 1
    return total


def render(x: Floats, spread: Floats, shape: Shape, peaks: Floats, negligible: Floats) -> Floats:
    """The sum of `peaks` in bins at `x`. Each is followed until it falls below its `negligible` level."""
    return _summed(x, spread, shape.values, shape.rising, np.ascontiguousarray(peaks), negligible)
