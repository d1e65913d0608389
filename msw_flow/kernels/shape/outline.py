"""Measuring each peak between its feet."""

import numpy as np

from msw_flow.kernels.jit import Floats, Ints, borrowing, brief_kernel, inline, inner, integer, kernel
from msw_flow.kernels.shape.feet import NARROWEST, REACH, SHAPE, TAIL, Shapes, guess_widths, place_feet

_TOP = 0.4  # The parabola reaches this many widths to either side.
_LOPSIDED = (0.15, 0.42)  # The steeper half width of a lopsided peak, in widths. Below it is noise.
_STEEP_TOP = 0.7  # Its parabola reaches this share of that half width.
_MOVES = 4  # How often the parabola may move uphill.
_LOGARITHMIC = 0.02  # Three samples are fitted in logarithms if the outer ones have this share of the top.
_SMOOTHING = 1 / 8  # The flanks are averaged over this many widths to either side.
_WELL_BELOW = 0.6  # A flank this share of the level below it will not come back by chance.
_LEAST_EXTENT = 0.25  # In samples.
_SATURATED = 0.25  # A flat top of this many widths, and three samples, is saturated.
_WIDTH_CHANGE = (0.6, 2.5)  # How far one round may change the width that the next works with.


def outlined(
    mz: Floats,
    y: Floats,
    sums: Floats,
    index: Ints,
    width_hint: Floats,
    reach: float = REACH,
    rough: bool = True,
) -> Shapes:
    """The shapes of the peaks at `index`, which ascends strictly. A hint is a width, or NaN.

    `sums` are the `running_sums` of `y`. If the hints are `rough`, a first round of measuring improves them.
    """
    shapes = np.zeros(len(index), SHAPE)
    shapes["at"] = index
    shapes["width"] = width_hint
    if not (width_hint > 0).all():
        guess_widths(sums, shapes)
    measure_rounds(mz, y, sums, shapes, reach, 1 + rough)
    return shapes


@kernel
def measure_rounds(mz: Floats, y: Floats, sums: Floats, shapes: Shapes, reach: float, rounds: int) -> None:
    """Only the last round, which knows the widths best, follows long tails."""
    bound_widths(y, shapes)
    for done in range(1, rounds + 1):
        place_feet(mz, sums, y[0], shapes, reach, done == rounds)
        describe(mz, y, shapes)


@brief_kernel
def running_sums(y: Floats) -> Floats:
    """From 0, of the intensities less the first, which keeps a large offset from costing digits."""
    sums = np.empty(len(y) + 1)
    total = sums[0] = 0.0
    first = y[0]
    for i in range(len(y)):
        total += y[i] - first
        sums[i + 1] = total
    return sums


@inline
def axis_at(mz: Floats, place: float) -> float:
    i = min(max(int(place), 0), len(mz) - 2)
    return mz[i] + (place - i) * (mz[i + 1] - mz[i])


@borrowing
def _plateau(y: Floats, at: int) -> tuple[int, int]:
    first = last = at
    while first > 0 and y[first - 1] == y[at]:
        first -= 1
    while last + 1 < len(y) and y[last + 1] == y[at]:
        last += 1
    return first, last


@borrowing
def bound_widths(y: Floats, shapes: Shapes) -> None:
    """A peak is at least as wide as its flat top, and no wider than the spectrum."""
    for k in range(len(shapes)):
        first, last = _plateau(y, shapes[k]["at"])
        shapes[k]["width"] = min(max(shapes[k]["width"], max(last - first + 1.0, NARROWEST)), len(y))


@borrowing
def _apex(rise: Floats, at: int, radius: int) -> tuple[float, float]:
    """The vertex of a parabola fitted to `radius` samples on either side, moved uphill as needed."""
    start = at
    place = float(at)
    height = rise[at]
    for _ in range(_MOVES):
        r = min(radius, min(at, len(rise) - 1 - at))
        if r < 1:
            break
        # Three samples of a narrow peak are much nearer to a parabola in their logarithms.
        logarithmic = r == 1 and min(rise[at - 1], rise[at + 1]) > _LOGARITHMIC * rise[at] > 0
        # The fit is a sum of polynomials that are orthogonal on these samples: 1, x, and x² less its mean.
        mean_square = r * (r + 1) / 3
        mean = slope = bend = norm = 0.0
        for x in range(-r, r + 1):
            value = np.log(rise[at + x]) if logarithmic else rise[at + x]
            quadratic = x * x - mean_square
            mean += value
            slope += value * x
            bend += value * quadratic
            norm += quadratic * quadratic
        mean /= 2 * r + 1
        slope /= mean_square * (2 * r + 1)
        bend /= norm
        shift = min(max(-slope / (2 * bend), -r / 2), r / 2) if bend < 0 else 0.0
        top = mean + slope * shift + min(bend, 0.0) * (shift * shift - mean_square)
        place = at + shift
        height = np.exp(top) if logarithmic else top
        move = int(abs(shift) + 0.5)
        at += move if shift > 0 else -move
        if move == 0 or abs(at - start) > radius + 1:
            break
    return place, height


@borrowing
def _extent(smooth: Floats, apex: float, level: float, side: int) -> float:
    """How far from `apex` the signal stays above `level`, or NaN if it does so to the end.

    Noise takes a flank across the level several times. Adding up the stretches above the level
    is unbiased, where the first crossing would make weak peaks too narrow.
    """
    at = int(apex + 0.5)
    extent = side * (at - apex)
    crossed = False
    for i in range(at, len(smooth) - 1 if side > 0 else 0, side):
        here = smooth[i] - level
        following = smooth[i + side] - level
        if min(here, following) > 0:
            extent += 1
        elif max(here, following) > 0:
            extent += max(here, following) / abs(here - following)
        crossed |= following <= 0
        if following <= -_WELL_BELOW * level:
            break
    return max(extent, _LEAST_EXTENT) if crossed else np.nan


@borrowing
def _top(y: Floats, rise: Floats, smooth: Floats, at: int, width: float) -> tuple[float, float]:
    """The apex and the height."""
    first, last = _plateau(y, at)
    if last - first >= max(2.0, _SATURATED * width):
        return (first + last) / 2, rise[(first + last) // 2]
    apex, height = _apex(rise, at, max(int(_TOP * width + 0.5), 1))
    for _ in range(2):  # A parabola that reaches far down the steeper flank leans towards the tail.
        left = _extent(smooth, apex, height / 2, integer(-1))
        steeper = min(left, _extent(smooth, apex, height / 2, integer(1)))
        if not _LOPSIDED[0] * width < steeper < _LOPSIDED[1] * width:
            break
        apex, height = _apex(rise, int(apex + 0.5), max(int(_STEEP_TOP * steeper + 0.5), 1))
    return apex, height


@inner
def describe(mz: Floats, y: Floats, shapes: Shapes) -> None:
    """Measure each peak between its feet, above its baseline."""
    longest = 0
    for k in range(len(shapes)):
        longest = max(longest, shapes[k]["last"] - shapes[k]["first"] + 1)
    rises = np.empty(longest)
    smoothed = np.empty(longest)
    sums = np.zeros(longest + 1)
    for k in range(len(shapes)):
        shape = shapes[k]
        start, end = shape["first"], shape["last"] + 1
        n = end - start
        if n < 2:  # A lone sample.
            shape["apex"] = start
            shape["centroid"] = shape["mz_left"] = shape["mz_right"] = mz[start]
            shape["height"] = max(y[start] - shape["base"], 0.0)
            continue
        width = shape["width"]
        axis, rise, smooth = mz[start:end], rises[:n], smoothed[:n]
        base, slope, at = shape["base"], shape["slope"], shape["at"]
        total = 0.0
        for i in range(n):
            rise[i] = y[start + i] - base - slope * (start + i - at)
            total += rise[i]
            sums[i + 1] = total
        widest = int(_SMOOTHING * width)
        for i in range(n):
            radius = min(widest, min(i, n - 1 - i))
            smooth[i] = (sums[i + radius + 1] - sums[i - radius]) / (2 * radius + 1)
        apex, height = _top(y[start:end], rise, smooth, shape["at"] - start, width)
        height = max(height, 0.0)
        left = _extent(smooth, apex, height / 2, integer(-1))
        right = _extent(smooth, apex, height / 2, integer(1))
        if np.isnan(left):  # A neighbour hides this flank.
            left = max(apex, 0.5) if np.isnan(right) else right
        if np.isnan(right):
            right = left
        low = high = int(apex + 0.5)
        while low > 0 and (smooth[low] > TAIL * height or apex - low < left):
            low -= 1
        while high < n - 1 and (smooth[high] > TAIL * height or high - apex < right):
            high += 1
        area = 0.0
        for i in range(low, high):
            area += (rise[i] + rise[i + 1]) / 2 * (axis[i + 1] - axis[i])
        shape["apex"] = start + apex
        shape["first"] = start + low
        shape["last"] = start + high
        least = max(_WIDTH_CHANGE[0] * width, NARROWEST)
        shape["width"] = min(max(left + right, least), _WIDTH_CHANGE[1] * width)
        shape["centroid"] = axis_at(axis, apex)
        shape["height"] = height
        shape["fwhm"] = axis_at(axis, apex + right) - axis_at(axis, apex - left)
        shape["area"] = max(area, 0.0)
        shape["mz_left"] = axis[low]
        shape["mz_right"] = axis[high]
