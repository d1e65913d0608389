"""The maxima of a scan that holds no noise between its peaks, each measured as it stands."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from msw_flow.kernels.auto.gaps import GAP
from msw_flow.kernels.jit import Floats, borrowing, kernel

MAXIMUM = np.dtype(
    [
        ("index", np.int64),
        ("step", float),  # Of the axis.
        ("roundness", float),  # The mean of the highest sample's neighbours, as a share of that.
        ("dip", float),  # How far the signal falls before it reaches a higher maximum next door.
        ("ends", float),  # The sum of the signal at both bounds.
        ("shores", float),  # At how many of its bounds the island ends.
        ("centroid", float),
        ("doubt", float),  # How far another interpolation would move the centroid.
        ("height", float),
        ("fwhm", float),
        ("area", float),
        ("mz_left", float),
        ("mz_right", float),
    ]
)
Maxima = Annotated[NDArray[np.void], MAXIMUM]

# How far the apex may be off, in samples, where no interpolation can be checked. Derived.
_SATURATED_DOUBT = 0.5
_NARROW_DOUBT = 0.25
# An unresolved neighbour skews a top, and pulls it. That of the signal less this share of its curvature
# is pulled less. Tuned on the four Fourier sets, and checked on simulated transients.
_SHARPENING = 0.1


@borrowing
def _flank(
    mz: Floats, y: Floats, top: int, step: float, half: float, side: int
) -> tuple[int, bool, float, float]:
    """Walk down from `top`: the bound, whether the island ends there, the m/z at `half`, and the area."""
    i = top
    crossing = np.nan
    area = 0.0
    while True:
        if y[i] == 0 or not 0 <= i + side < len(y) or abs(mz[i + side] - mz[i]) > GAP * step:
            return i, True, crossing, area
        if y[i + side] > y[i]:
            return i, False, crossing, area
        if y[i] > half >= y[i + side]:
            crossing = mz[i] + (mz[i + side] - mz[i]) * (y[i] - half) / (y[i] - y[i + side])
        area += (y[i] + y[i + side]) / 2 * abs(mz[i + side] - mz[i])
        i += side


@borrowing
def _apex(y: Floats, top: int, last: int) -> tuple[float, float, float]:
    """The apex of a maximum that is flat up to `last`: its offset from `top`, its doubt, and its height."""
    before, here, after = y[top - 1], y[top], y[top + 1]
    if last > top + 1:  # Saturated.
        return (last - top) / 2, _SATURATED_DOUBT, here
    shift = (before - after) / (2 * (before - 2 * here + after))
    height = here - (before - after) * shift / 4
    if min(before, after) <= 0:
        return shift, _NARROW_DOUBT, height
    # A Gaussian through the same three samples shows how much the choice of a curve matters.
    up, down = np.log(here / before), np.log(here / after)
    doubt = abs((up - down) / (2 * (up + down)) - shift)
    if not (2 <= top < len(y) - 2 and 0 < y[top - 2] < before and 0 < y[top + 2] < after):
        return shift, doubt, height
    # Both flanks fall further, so one step of Newton's method leads to the top of a quartic through five.
    third = (y[top + 2] - y[top - 2]) / 2 - (after - before)
    fourth = y[top - 2] - 4 * before + 6 * here - 4 * after + y[top + 2]
    first = (after - before) / 2 - third / 6
    second = before - 2 * here + after - fourth / 12
    slope = first + shift * (second + shift * (third / 2 + shift * fourth / 6))
    bend = second + shift * (third + shift * fourth / 2)
    if bend < 0 and abs(slope) < -_NARROW_DOUBT * bend:
        shift -= slope / bend
        height = here + shift * (first + shift * (second / 2 + shift * (third / 6 + shift * fourth / 24)))
        shift += min(max(_SHARPENING * (third + shift * fourth) / bend, -_NARROW_DOUBT), _NARROW_DOUBT)
    return shift, doubt, height


@kernel
def find_maxima(mz: Floats, y: Floats) -> Maxima:
    """Every local maximum, measured down to the valleys or the shores beside it."""
    maxima = np.empty(len(y) // 2, MAXIMUM)
    count = 0
    for top in range(1, len(y) - 1):
        if y[top] < y[top + 1] or y[top] <= y[top - 1]:
            continue
        last = top
        while last + 2 < len(y) and y[last + 1] == y[top]:
            last += 1
        before, after = mz[top] - mz[top - 1], mz[top + 1] - mz[top]
        step = min(before, after)
        if y[last + 1] >= y[top] or step <= 0:
            continue
        shift, doubt, height = _apex(y, top, last)
        centroid = mz[top] + shift * step
        row = maxima[count]
        row["height"] = row["dip"] = height
        row["ends"] = row["shores"] = row["area"] = 0.0
        left = right = np.nan
        for side in range(-1, 2, 2):
            bound, shore, crossing, area = _flank(mz, y, top, step, height / 2, side)
            row["area"] += area
            row["ends"] += y[bound]
            row["shores"] += shore
            if side < 0:
                row["mz_left"] = min(mz[bound], centroid)
                left = centroid - crossing
            else:
                row["mz_right"] = max(mz[bound], centroid)
                right = crossing - centroid
            if side < 0 and not shore and count:  # Of two maxima that share a valley, the lower has the dip.
                lower = row if height <= maxima[count - 1]["height"] else maxima[count - 1]
                lower["dip"] = min(lower["dip"], lower["height"] - y[bound])
        if np.isnan(left) and np.isnan(right):  # Neighbours hide both flanks.
            left = right = (row["mz_right"] - row["mz_left"]) / 2
        row["fwhm"] = 2 * right if np.isnan(left) else 2 * left if np.isnan(right) else left + right
        row["index"] = (top + last) // 2
        row["step"] = step
        row["roundness"] = (
            (y[top - 1] + y[last + 1]) / (2 * y[top]) if max(before, after) <= GAP * step else 0.0
        )
        row["centroid"] = centroid
        row["doubt"] = doubt * step
        count += 1
    return maxima[:count]
