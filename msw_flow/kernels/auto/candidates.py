"""Score the maxima of a trace.

The matched filter's maxima come first. Those of the hat add peaks that lean on a neighbour, those of
the sharp hat add shoulders, and last come the peaks of a carpet.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from msw_flow.kernels.auto.background import Background
from msw_flow.kernels.auto.trace import CELL, Trace, points_above
from msw_flow.kernels.jit import Flags, Floats, Ints, borrowing, inline, inner, integer

CANDIDATE = np.dtype(
    [
        ("place", float),  # In samples of the signal.
        ("width", float),
        ("score", float),
        ("point", np.int64),
        ("apart", np.int64),  # 1 if it stands apart from its neighbours, else 0.
    ]
)
Candidates = Annotated[NDArray[np.void], CANDIDATE]

_JOINT = 1.88  # Derived: the standard deviation of the sum of the scores of rise and hat, which correlate.
# Derived: between the points of the grid, a maximum is higher by less than these factors.
_RISE_BETWEEN = 1.25
_HAT_BETWEEN = 1.2

# In units of the limit. Tuned on simulations and the species replicates.
_FALL = 0.6  # How far a maximum must fall on both sides,
_SADDLE = 1.5  # and how far to a saddle above half its height.
_CURVED = 0.3  # How much of its score the hat must give by itself.

# Tuned on edge cases.
_SEARCH = 3 * CELL  # How far from a maximum its flanks and its feet are looked for.
_FLANK = 0.25  # A flank falls by this share of the rise,
_CONVEX = 0.2  # or turns convex by this share of the hat, within two cells,
_CLEARLY_CURVED = 1.5  # if the hat has this score
_END = 4 * CELL  # and lies this far from the ends, which mirroring bends.
_TOP_SCORE = 4.0  # Points within this many standard deviations of the top
_TOP_SHARE = 0.02  # or within this share of it, could as well be the highest,
_FLAT_TOP = 0.25  # which matters while that is less than this share of it.
_WIDTH_LEVEL = 0.75  # A summit's width is measured at this share of its height, clear of neighbours,
_WIDTH_FACTOR = 1.1  # and times this is about its FWHM before smoothing.
_OWN_WIDTH = 2.0  # It is believed from this many times the limit on.
_END_OF_CONCAVE = 0.1  # A concave stretch ends where the hat is below minus this share of its maximum,
_BROAD_CONVEX = 3.0  # and on a broad peak by this score,
_END_OF_RISE = 0.3  # or where the rise has fallen to this share.

_CARPET_SPACING = 3  # A peak of the carpet lies more points than this from any other. Tuned on maldi_serum.
_VALLEY = 4.0  # The score of the valley that parts a doublet. Tuned on maldi_flex and simulations.


class Evidence(NamedTuple):
    """All that the search for candidates goes by."""

    trace: Trace
    background: Background
    factor: Floats  # The noise at each point, over that on the baseline.
    broad: Flags  # The points under landmarks far wider than the trend.
    limit: float
    lowest_score: float  # Candidates are listed from this score on.
    taken: Flags  # The points that have a peak so far.


@inline
def _is_top(row: Floats, j: int) -> bool:
    return 0 < j < len(row) - 1 and row[j - 1] < row[j] >= row[j + 1]


@borrowing
def _vertex(grid: Ints, row: Floats, j: int) -> tuple[float, float]:
    """Place and height of the top of the parabola through a maximum and its two neighbours."""
    before = grid[j] - grid[j - 1]
    after = grid[j + 1] - grid[j]
    up = (row[j] - row[j - 1]) / before
    down = (row[j + 1] - row[j]) / after
    bend = (down - up) / (before + after)
    slope = (up * after + down * before) / (before + after)
    shift = -slope / (2 * bend)
    return grid[j] + shift, row[j] + slope * shift / 2


@borrowing
def _saddle(rise: Floats, j: int, side: int) -> tuple[int, bool]:
    """The lowest point on one side of `j`, and whether a higher maximum lies beyond it."""
    lowest = j
    i = j + side
    while 0 <= i < len(rise):
        if rise[i] > rise[j] or (side < 0 and rise[i] == rise[j]):
            return lowest, True
        if rise[i] < rise[lowest]:
            lowest = i
        if rise[lowest] <= 0 and abs(i - j) > _SEARCH:
            break
        i += side
    return lowest, False


@borrowing
def _crossing(grid: Ints, rise: Floats, j: int, level: float, side: int) -> float:
    """The sample at which `rise` falls to `level`, or tops its value at `j`."""
    i = j
    while 0 <= i + side < len(rise) and rise[i + side] <= rise[j]:
        if rise[i + side] <= level:
            return grid[i] + (grid[i + side] - grid[i]) * (rise[i] - level) / (rise[i] - rise[i + side])
        i += side
    return grid[i] * 1.0


@borrowing
def _has_flank(smooth: Floats, hat: Floats, rise: float, unit: float, j: int, side: int, reach: int) -> bool:
    """Whether the spectrum falls or turns convex on this side, as it does not beyond a step's corner."""
    curved = hat[j] > _CLEARLY_CURVED * unit and _END <= j < len(hat) - _END
    for i in range(j + side, min(max(j + side * (reach + 1), -1), len(hat)), side):
        if smooth[i] < smooth[j] - _FLANK * rise:
            return True
        if curved and abs(i - j) <= 2 * CELL and hat[i] < -_CONVEX * hat[j]:
            return True
    return False


@borrowing
def near_taken(taken: Flags, j: int, reach: int) -> bool:
    near = False
    for i in range(max(j - reach, 0), min(j + reach + 1, len(taken))):
        near |= taken[i]
    return near


@borrowing
def note(
    found: Candidates, k: int, place: float, width: float, score: float, point: int, apart: bool
) -> None:
    row = found[k]
    row["place"] = place
    row["width"] = width
    row["score"] = score
    row["point"] = point
    row["apart"] = apart


@inner
def summits(evidence: Evidence) -> Candidates:
    """The matched filter's maxima.

    Counting noise enters a score as the mean of the noise on the baseline and on the top. For
    Poisson counts that is the difference of their square roots, which is nearly normal.
    """
    trace, background, factor, broad, limit, lowest_score, taken = evidence
    grid, rise, noises = trace.grid, background.rise, background.noise
    found = np.empty(len(grid) // 2, CANDIDATE)
    count = integer(0)
    for j in points_above(rise, noises, lowest_score / _RISE_BETWEEN):
        if rise[j] < background.grain or not _is_top(rise, j):
            continue
        noise = noises[j // CELL]
        place, top = _vertex(grid, rise, j)
        score = top / (noise * (1 + factor[j]) / 2)
        if score < lowest_score:
            continue
        doubt = max(_TOP_SCORE * noise * factor[j], _TOP_SHARE * top)
        hat_noise = background.hat_noise[j // CELL]
        apart = True
        width = top_width = top_middle = 0.0
        for side in range(-1, 2, 2):
            i, topped = _saddle(rise, j, side)
            fall = (top - rise[i]) / (noise * (factor[j] + factor[i]) / 2)
            apart &= top - rise[i] > background.grain
            apart &= fall >= limit * (_SADDLE if topped and (rise[i] >= top / 2 or broad[j]) else _FALL)
            reach = abs(i - j) + CELL
            apart &= _has_flank(trace.smooth.values, trace.hat.values, rise[j], hat_noise, j, side, reach)
            width += side * _crossing(grid, rise, j, _WIDTH_LEVEL * rise[j], side)
            edge = _crossing(grid, rise, j, rise[j] - doubt, side)
            top_width += side * edge
            top_middle += edge / 2
        usual = trace.width[j // CELL]
        if doubt < _FLAT_TOP * top and top_width > usual:  # On a flat top, noise decides the highest point.
            place = top_middle
        width = max(_WIDTH_FACTOR * width, usual) if score > _OWN_WIDTH * limit else usual
        note(found, count, place, width, score, j, apart)
        taken[j] = apart and score >= limit
        count += 1
    return found[:count]


@borrowing
def _dip(y: Floats, first: int, last: int, radius: int) -> float:
    """How far the running mean between two samples falls and then rises again, by the lesser of the two."""
    highest = valley = -np.inf
    fall = dip = 0.0
    for at in range(first, last + 1):
        mean = 0.0
        for i in range(at - radius, at + radius + 1):
            mean += y[min(max(i, 0), len(y) - 1)] / (2 * radius + 1)
        highest = max(highest, mean)
        if highest - mean >= fall:
            fall = highest - mean
            valley = mean
        dip = max(dip, min(fall, mean - valley))
    return dip


@inner
def part_doublets(evidence: Evidence, y: Floats, peaks: Candidates) -> Candidates:
    """The two halves of each of `peaks` that lies in a doublet's valley, which then no longer stands apart.

    The matched filter merges two equal peaks less than 1.15 widths apart, though the spectrum shows a dip.
    """
    trace, background, factor, broad, limit, _, taken = evidence
    grid, sharp = trace.grid, trace.sharp.values
    found = np.empty(2 * len(peaks), CANDIDATE)
    count = integer(0)
    for k in range(len(peaks)):
        j = peaks[k]["point"]
        if not taken[j] or broad[j] or not CELL < j < len(grid) - CELL - 1:
            continue
        left = right = 0
        for step in range(CELL, 0, -1):
            left = j - step if _is_top(sharp, j - step) else left
            right = j + step if _is_top(sharp, j + step) else right
        unit = background.sharp_noise[j // CELL] * factor[j]
        if not left or not right or _is_top(sharp, j) or min(sharp[left], sharp[right]) < limit * unit:
            continue
        usual = trace.width[j // CELL]
        radius = int(usual / (2 * CELL))
        dip = _dip(y, grid[left], grid[right], radius)
        if dip < _VALLEY * unit * np.sqrt(2 / (trace.sharp.power[j // CELL] * (2 * radius + 1))):
            continue
        peaks[k]["apart"] = 0
        for half in range(left, right + 1, right - left):
            score = peaks[k]["score"] * background.rise[half] / background.rise[j]
            note(found, count, _vertex(grid, sharp, half)[0], usual, max(score, limit), half, taken[j])
            taken[half] = True
            count += 1
    return found[:count]


@inner
def shoulders(evidence: Evidence, sharp: bool) -> Candidates:
    """The maxima of a hat that are not taken yet. Each concave stretch holds one peak at most."""
    trace, background, factor, broad, limit, lowest_score, taken = evidence
    grid, rise, noises = trace.grid, background.rise, background.noise
    hat = trace.sharp.values if sharp else trace.hat.values
    spreads = background.sharp_noise if sharp else background.hat_noise
    found = np.empty(len(grid) // 2, CANDIDATE)
    count = integer(0)
    end = len(grid) - 1
    for j in points_above(hat, spreads, (1.0 if sharp else _CURVED) * lowest_score):
        noise, spread = noises[j // CELL], spreads[j // CELL]
        # Most points fail this: the two scores, generously rounded up, add up to too little.
        if _HAT_BETWEEN * hat[j] * noise < (_JOINT * lowest_score * noise - rise[j]) * spread:
            continue
        alone = sharp or broad[j]  # The hat must then reach the limit by itself.
        unit = spread * factor[j]
        if hat[j] < (1.0 if alone else _CURVED) * lowest_score * unit or not _is_top(hat, j):
            continue
        place, top = _vertex(grid, hat, j)
        mean_factor = (1 + factor[j]) / 2
        raised = rise[j] / (noise * mean_factor)
        if alone:
            score = min(raised, hat[j] / unit)
        else:
            score = min((raised + top / (spread * mean_factor)) / _JOINT, hat[j] / unit / _CURVED)
        if score < lowest_score or hat[j] < background.grain / 2 or near_taken(taken, j, integer(CELL // 2)):
            continue
        convex = -max(unit * (_BROAD_CONVEX if broad[j] else 1.0 * sharp), _END_OF_CONCAVE * hat[j])
        apart = True
        for side in range(-1, 2, 2):
            i = j
            while 0 < i < end and hat[i] > convex and rise[i] > _END_OF_RISE * rise[j]:
                i += side
                apart &= hat[i] <= hat[j] and not taken[i]
            apart &= _has_flank(trace.smooth.values, hat, rise[j], unit, j, side, integer(_SEARCH))
        note(found, count, place, trace.width[j // CELL], score, j, apart)
        taken[j] = apart and score >= limit
        count += 1
    return found[:count]


@inner
def carpet_peaks(evidence: Evidence, noises: Floats) -> Candidates:
    """The maxima of the wider hat that are not taken yet, against the noise under a carpet."""
    trace, _, factor, broad, limit, lowest_score, taken = evidence
    hat = trace.hat.values
    found = np.empty(len(hat) // 2, CANDIDATE)
    count = integer(0)
    for j in range(_END, len(hat) - _END):
        unit = noises[j // CELL] * factor[j]
        if hat[j] < lowest_score * unit or broad[j] or not _is_top(hat, j):
            continue
        apart = not near_taken(taken, j, integer(_CARPET_SPACING))
        if apart:
            note(
                found, count, _vertex(trace.grid, hat, j)[0], trace.width[j // CELL], hat[j] / unit, j, apart
            )
            taken[j] = hat[j] >= limit * unit
            count += 1
    return found[:count]
