"""Where each peak ends on both sides, and the baseline under it.

`sums` is the running sum of the intensities, from 0, which gives the mean of any stretch at once.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from msw_flow.kernels.jit import Floats, borrowing, inline, inner, integer, kernel

SHAPE = np.dtype(
    [
        # In samples.
        ("at", np.int64),  # Where the detector found the peak.
        ("width", float),
        ("apex", float),
        ("first", np.int64),  # Its feet and then, once it is outlined, its bounds.
        ("last", np.int64),
        # The baseline: its level at `at`, its slope, and how many samples' noise it has.
        ("base", float),
        ("slope", float),
        ("base_samples", float),
        # The columns of a peak table.
        ("centroid", float),
        ("height", float),
        ("fwhm", float),
        ("area", float),
        ("mz_left", float),
        ("mz_right", float),
    ]
)
Shapes = Annotated[NDArray[np.void], SHAPE]

REACH = 6.0  # How far a foot may lie from its apex, in widths.
TAIL = 0.002  # The share of its height at which a peak ends.
NARROWEST = 1.5
_LONG = 2.0  # How many times further a foot may lie at the end of a long tail.
_BODY = 1.5  # Within this many widths of its apex, a peak is not yet at its baseline.
_RISEN = 0.75  # The search for a foot ends this many widths past the lowest place.
_OVERLAP = 3.0  # Peaks fewer widths apart share their baseline.
_FEW = 4  # Where there is room, a foot is averaged over this many samples on either side.
_GAP = 2.5  # A step of the axis this many times those before it is a gap.
_SHRINK = 0.9  # The usual step falls by at most this factor from one sample to the next.
_CLEAR_BEND = 3.0  # A tail must curve by this many standard deviations,
_LOW_TAIL = 0.2  # and by less than this share of the height.
_BOX_WIDTH = 0.8  # A peak's width over that of the box which fits it best.
_WIDEST = 8  # A guess is at most this fraction of the spectrum,
_BOX_GROWTH = 3  # and each box that is tried is this fraction wider than the last.
AVERAGED = 0.25  # A level is the mean within this many widths.
_STILL_FALLING = 4.0  # A foot further off, in widths, may lie on a tail.
_LEFT, _RIGHT = range(2)


@inline
def mean_around(sums: Floats, at: int, radius: int) -> float:
    low = max(at - radius, 0)
    high = min(at + radius + 1, len(sums) - 1)
    return (sums[high] - sums[low]) / (high - low)


@kernel
def guess_widths(sums: Floats, shapes: Shapes) -> None:
    """Give each peak without a width that of the box that stands out most from both boxes beside it."""
    last = len(sums) - 2
    for k in range(len(shapes)):
        if shapes[k]["width"] > 0:
            continue
        at = shapes[k]["at"]
        before = shapes[k - 1]["at"] if k else 0
        after = shapes[k + 1]["at"] if k + 1 < len(shapes) else last
        room = min(max(at - before, after - at), (last + 1) // _WIDEST)
        best = -np.inf
        width = 2.0
        radius = 0
        while 2 * radius + 1 <= room:
            span = 2 * radius + 1
            left = mean_around(sums, max(at - span, 0), radius)
            right = mean_around(sums, min(at + span, last), radius)
            contrast = (mean_around(sums, at, radius) - max(left, right)) * np.sqrt(span)
            if contrast > best:
                best = contrast
                width = max(_BOX_WIDTH * span, 2.0)
            radius += 1 + radius // _BOX_GROWTH
        shapes[k]["width"] = width


@borrowing
def _before_gap(mz: Floats, at: int, limit: int, side: int) -> int:
    """The last sample on the way from `at` to `limit` that no gap in the axis cuts off."""
    usual = np.inf
    for i in range(max(at - 2, 0), min(at + 2, len(mz) - 1)):
        if mz[i + 1] > mz[i]:
            usual = min(usual, mz[i + 1] - mz[i])
    if limit != at:  # The steps of a grid change evenly, so its first and last tell its length.
        last = abs(mz[limit] - mz[limit - side])
        surplus = abs(mz[limit] - mz[at]) - abs(limit - at) * (usual + last) / 2
        if max(abs(surplus), abs(last - usual)) < usual / 2:
            return limit
    for i in range(at, limit, side):
        step = abs(mz[i + side] - mz[i])
        if step > _GAP * usual:
            return i
        usual = max(step, _SHRINK * usual)
    return limit


@borrowing
def _has_tail(sums: Floats, at: int, width: float, limit: int, side: int) -> bool:
    """Whether the signal still curves down from the peak, clearly, at a third of `REACH` and beyond."""
    step = side * int(REACH / 3 * width)
    if abs(limit - at) < (3 + _LONG) * abs(step):
        return False
    radius = int(width / 2)
    near = mean_around(sums, at + step, radius)
    middle = mean_around(sums, at + 2 * step, radius)
    far = mean_around(sums, at + 3 * step, radius)
    scatter = 0.0
    for i in range(at + 2 * step, at + 3 * step, side):
        scatter += abs(sums[i + side + 1] - sums[i + side] - (sums[i + 1] - sums[i])) / abs(step)
    bend = near - 2 * middle + far
    height = mean_around(sums, at, radius) - far
    return max(2 * TAIL * height, _CLEAR_BEND * scatter / np.sqrt(width)) < bend < _LOW_TAIL * height


@borrowing
def _foot(
    mz: Floats, sums: Floats, at: int, width: float, reach: float, limit: int, side: int
) -> tuple[int, float, int]:
    """Where the signal stops falling on one side, its level there, and how many samples gave that.

    The level is NaN at a gap in the axis.
    """
    far = at + side * min(abs(limit - at), int(reach * width) + 1)
    end = _before_gap(mz, at, far, side)
    radius = int(AVERAGED * width)
    start = at + side * max(min(int(width / 2), abs(end - at) // 2), 1)
    foot = end
    lowest = np.inf
    for i in range(start, end + side, side * max(radius, 1)):
        level = mean_around(sums, i, radius)
        if level < lowest:
            foot = i
            lowest = level
        elif abs(i - foot) > _RISEN * width and abs(i - at) > _BODY * width:
            break
    if end != far and abs(end - foot) <= radius:
        return end, np.nan, 1
    # The lowest place is low partly by chance, so open ground is averaged more widely.
    room = abs(limit - foot) - _BODY * width
    radius = max(radius, int(min(min(abs(foot - at) - _BODY * width, room), width)))
    outwards = max(int(min(_FEW - radius, (min(room, abs(end - foot)) - radius) / 2)), 0)
    return foot, mean_around(sums, foot + side * outwards, radius + outwards), 2 * (radius + outwards) + 1


@borrowing
def _lowest_nearby(shapes: Shapes, levels: Floats, k: int, side: int) -> int:
    """Of peak `k` and those that overlap it on one side, the one whose foot on that side is lowest."""
    width = shapes[k]["width"]
    lowest = j = k
    while 0 <= j + side < len(shapes):
        beyond = shapes[j + side]["at"]
        if (
            abs(beyond - shapes[j]["at"]) >= _OVERLAP * width
            or abs(beyond - shapes[k]["at"]) >= REACH * width
        ):
            break
        j += side
        if levels[j] < levels[lowest]:
            lowest = j
    return lowest


@inner
def place_feet(mz: Floats, sums: Floats, floor: float, shapes: Shapes, reach: float, tails: bool) -> None:
    """Fill in the feet and baselines. `floor` was taken off the intensities before summing them."""
    count = len(shapes)
    feet = np.empty((2, count), np.int64)
    samples = np.empty((2, count), np.int64)
    levels = np.empty((2, count))
    for k in range(count):
        at, width = shapes[k]["at"], shapes[k]["width"]
        for hand in range(2):
            side = 2 * hand - 1
            limit = shapes[k + side]["at"] if 0 <= k + side < count else hand * (len(mz) - 1)
            foot = _foot(mz, sums, at, width, reach, limit, side)
            still_falling = abs(foot[0] - at) > _STILL_FALLING * width
            if tails and still_falling and _has_tail(sums, at, width, limit, side):
                foot = _foot(mz, sums, at, _LONG * width, reach, limit, side)
            feet[hand, k], levels[hand, k], samples[hand, k] = foot
    for k in range(count):
        shape = shapes[k]
        left = _lowest_nearby(shapes, levels[_LEFT], k, integer(-1))
        right = _lowest_nearby(shapes, levels[_RIGHT], k, integer(1))
        start, end = feet[_LEFT, left], feet[_RIGHT, right]
        start_level, end_level = levels[_LEFT, left], levels[_RIGHT, right]
        if np.isnan(start_level) or np.isnan(end_level):  # In a gap of the axis, the signal is 0.
            start_known = not np.isnan(start_level) and start > 0
            end_known = not np.isnan(end_level) and end < len(mz) - 1
            start_level = end_level = start_level if start_known else end_level if end_known else -floor
        along = (shape["at"] - start) / max(end - start, 1)
        shape["base"] = floor + start_level + along * (end_level - start_level)
        shape["slope"] = (end_level - start_level) / max(end - start, 1)
        shape["base_samples"] = 1 / (
            (1 - along) * (1 - along) / samples[_LEFT, left] + along * along / samples[_RIGHT, right]
        )
        # Neighbours whose feet have passed each other meet halfway, so that no area counts twice.
        shape["first"] = feet[_LEFT, k]
        shape["last"] = feet[_RIGHT, k]
        if k and feet[_RIGHT, k - 1] > feet[_LEFT, k]:
            shape["first"] = (feet[_RIGHT, k - 1] + feet[_LEFT, k]) // 2
            shapes[k - 1]["last"] = shape["first"]
