"""The noise of a trace, from its free cells.

A filter's variance is the product of its power, the roughness and the colour. Roughness is known
well within a few hundred samples. Colour is what correlation and chemical background add at the
width of a peak. It takes a few hundred widths to measure, and changes slowly.
"""

import math

import numpy as np

from msw_flow.kernels.auto.filters import median
from msw_flow.kernels.auto.ions import ANSCOMBE
from msw_flow.kernels.auto.prepare import FLOOR, Signal
from msw_flow.kernels.auto.trace import CELL, Row
from msw_flow.kernels.jit import Flags, Floats, Ints, borrowing, flag, inner, integer

_CHI2_MEDIAN = 0.455  # Derived: the median of a squared normal.
_CROSSINGS = 0.265  # Derived: how often smoothed noise rises through its mean, per width (Rice 1945).
_FEWEST_CROSSINGS = 8.0  # Derived: the formula is for high thresholds, so none lies below about 2.
_SECOND_DIFFERENCE = 6  # Derived: the variance that it gives white noise.

# Tuned on simulations and the species replicates.
_ROUGH = 300  # Free samples on either side that decide the roughness,
_FEWEST_CELLS = 6  # in at least this many cells.
_COLOUR = 300  # Free cells on either side that decide the colour.
_LOCAL_COLOUR = 60  # As many, for a quiet stretch among loud ones.
_CHANCE_DIP = 1.7  # A mean over so few may be this many times too low.
_REFRESH = 12  # A long mean hardly changes within this fraction of its reach.
_PROBES = 1024  # Cells that are enough for a first median.
_LEAST_FIRST_COLOUR = 0.5
_OUTLIER = 25.0  # One cell counts with at most this many times the mean.
_CLIP_ROUNDS = 16
_CLIPPED_ENOUGH = 1.5
_SILENT = 0.01  # A stretch with less than this share of the mean roughness says nothing of the colour.
_LEAST_WEIGHT = 0.1


def threshold(widths: float, false_peaks: float) -> float:
    """The score that smoothed noise tops `false_peaks` times in this many widths."""
    return math.sqrt(2 * math.log(max(_CROSSINGS * widths / false_peaks, _FEWEST_CROSSINGS)))


threshold_in_kernels = borrowing(threshold)


@inner
def cell_roughness(y: Floats, live: Flags, grid: Ints) -> tuple[Floats, Flags]:
    """Each cell's variance by second differences, and whether most of its samples are live."""
    cells = len(grid) // CELL
    roughness = np.zeros(cells)
    alive = np.zeros(cells, np.bool_)
    for c in range(cells):
        first = max(grid[c * CELL], 1)
        end = grid[(c + 1) * CELL] if c + 1 < cells else len(y) - 1
        total = 0.0
        count = 0
        before, here = y[first - 1], y[first]
        for i in range(first, end):
            after = y[i + 1]
            bend = before - 2 * here + after
            total += live[i] * bend * bend
            count += live[i]
            before, here = here, after
        if 2 * count > end - first:
            roughness[c] = total / (_SECOND_DIFFERENCE * count)
            alive[c] = True
    return roughness, alive


@inner
def nearby_mean(values: Floats, free: Flags, reach: int, cautious: bool) -> Floats:
    """The mean of the `reach` nearest free values on each side or, if `cautious`, on the larger side."""
    sums = np.empty(len(values) + 1)
    total = 0.0
    count = 0
    for c in range(len(values)):
        sums[count] = total
        total += values[c] if free[c] else 0.0
        count += free[c]
    sums[count] = total
    reach = min(reach, (count + 1) // 2)
    out = np.empty(len(values))
    rank = 0
    span = 1 + reach // _REFRESH
    for first in range(0, len(values), span):
        low = max(rank - reach, 0)
        high = min(rank + reach, count)
        left = sums[low + reach] - sums[low]
        right = sums[high] - sums[high - reach]
        mean = (max(left, right) if cautious else (left + right) / 2) / max(reach, 1)
        for c in range(np.uint64(first), np.uint64(min(first + span, len(values)))):
            out[c] = mean
            rank += free[c]
    return out


@inner
def roughness_near(signal: Signal, own: Floats, free: Flags) -> Floats:
    """The cells' `own` roughness, averaged over the noisier side of each."""
    # Rounding to the digitiser's steps has the variance of an even error within one.
    rounding = max(FLOOR * FLOOR, signal.grain * signal.grain / 12)
    reach = max(_ROUGH * len(own) // len(signal.y), _FEWEST_CELLS)
    roughness = nearby_mean(own, free, reach, flag(True))
    for c in range(len(roughness)):
        roughness[c] = max(roughness[c], rounding)
    return roughness


@inner
def first_colour(sharp: Row, roughness: Floats, free: Flags) -> float:
    """One colour for the whole spectrum, by a median, which needs neither baseline nor peaks known."""
    ratios = np.empty(len(free))
    count = integer(0)
    for c in range(0, len(free), 1 + len(free) // _PROBES):
        value = sharp.values[c * CELL + c % CELL]
        ratios[count] = value * value / (sharp.power[c] * roughness[c])
        count += free[c]
    return max(median(ratios, count) / _CHI2_MEDIAN, _LEAST_FIRST_COLOUR) if count else 1.0


@inner
def _typical(values: Floats, free: Flags, count: int) -> Floats:
    """A mean over many of the `count` free cells, unless the nearest few are far lower than chance allows.

    Values are first brought down, so that one artefact cannot set it.
    """
    most = np.inf
    for _ in range(_CLIP_ROUNDS):
        total = largest = 0.0
        for c in range(len(values)):
            values[c] = min(values[c], most) * free[c]
            total += values[c]
            largest = max(largest, values[c])
        most = _OUTLIER * total / count
        if largest < _CLIPPED_ENOUGH * most:
            break
    wide = nearby_mean(values, free, integer(_COLOUR), flag(False))
    near = nearby_mean(values, free, integer(_LOCAL_COLOUR), flag(False))
    for c in range(len(wide)):
        wide[c] = min(wide[c], _CHANCE_DIP * near[c])
    return wide


@inner
def colours(sharp: Row, rise: Row, roughness: Floats, free: Flags) -> tuple[Floats, Floats]:
    """The colours of the sharp hat and of the rise near each cell.

    Only negative values of the rise count: peaks too weak to be set aside do not reach them.
    """
    cells = len(free)
    total = 0.0
    count = integer(0)
    for c in range(cells):
        total += free[c] * roughness[c]
        count += free[c]
    silent = _SILENT * total / count
    fast = np.empty(cells)
    slow = np.empty(cells)
    weights = np.empty(cells)
    for c in range(cells):
        sharp_squares = dip_squares = 0.0
        for j in range(c * CELL, (c + 1) * CELL):
            dip = min(rise.values[j], 0.0)
            sharp_squares += sharp.values[j] * sharp.values[j]
            dip_squares += 2 * dip * dip
        fast[c] = sharp_squares
        slow[c] = dip_squares
    sharp_power, rise_power = sharp.power, rise.power
    for c in range(cells):  # In a loop of their own, the divisions are vectorised.
        inverse = 1 / (roughness[c] + silent)
        fast[c] *= inverse / (CELL * sharp_power[c])
        slow[c] *= inverse / (CELL * rise_power[c])
        weights[c] = roughness[c] * inverse
    fast = _typical(fast, free, count)
    slow = _typical(slow, free, count)
    weights = nearby_mean(weights, free, integer(_COLOUR), flag(False))
    for c in range(cells):
        weight = max(weights[c], _LEAST_WEIGHT)
        fast[c] = max(fast[c] / weight, 1.0)  # Less than white noise is chance.
        slow[c] = max(slow[c] / weight, fast[c])
    return fast, slow


@inner
def deviation(power: Floats, roughness: Floats, colour: Floats, factor: float, ion: float) -> Floats:
    """`factor` times a filter's standard deviation in each cell, and in any part of one at the end."""
    out = np.empty(len(colour) + 1)
    for c in range(len(colour)):
        # Where ions are rare, it takes several to make a peak.
        rare_ions = np.sqrt(ANSCOMBE) * ion * power[c]
        out[c] = max(factor * np.sqrt(power[c] * roughness[c] * colour[c]), max(rare_ions, FLOOR))
    out[-1] = out[-2]
    return out
