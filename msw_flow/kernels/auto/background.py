"""Learn a trace's baseline and noise, and which of its cells hold peaks, each from the others."""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.auto.baseline import subtract_baseline
from msw_flow.kernels.auto.filters import median_of
from msw_flow.kernels.auto.ions import ANSCOMBE
from msw_flow.kernels.auto.noise import (
    cell_roughness,
    colours,
    deviation,
    first_colour,
    roughness_near,
    threshold_in_kernels,
)
from msw_flow.kernels.auto.prepare import Signal, offset_at
from msw_flow.kernels.auto.trace import CELL, Row, Trace, points_above
from msw_flow.kernels.jit import Flags, Floats, borrowing, inner, integer

_FOURTH_DIFFERENCE = 70  # Derived: the variance that it gives white noise.
# Derived from the smoother: the baseline follows the noise where it is fitted, and misses it under a peak.
INFLATION = 1.08

# Tuned on simulations and the species replicates.
_ROUNDS = 4
# Among crowded peaks each round uncovers weaker ones, so rounds are added as the share of free cells
# falls short of `_OPEN`. In an open spectrum they would only eat into the chemical background.
_EXTRA_ROUNDS = 20
_OPEN = 0.6
_SETTLED = 0.02  # Rounds end early when the number of free cells changes by less than this share,
_WIDE_OPEN = 0.9  # or while this share is free. Tuned on maldi_glycans.
_FEWEST_CELLS = 3  # Nothing can be learned from fewer free cells than these
_CELLS_PER_FREE = 25  # and one more for each so many.
_PACKED_COLOUR = 2.0  # What is then assumed.
_MISTAKEN_IN_BLANK = 0.05  # Chance excursions that may be set aside as peaks,
_MISTAKEN = 0.2  # and how many more for each peak already known.
_LOWEST_LIMIT = 2.2
_SHARP_MARGIN = 1.0  # The sharp hat needs so much more score, as it has more maxima.
_REACH = 8 * CELL  # How far from its top a peak may keep cells from the baseline.
_FOOT = 0.7  # The score at which a peak ends.
_RAISED = 2.0  # Points with this score tell of counting noise.
_COUNTING_PRIOR = 2.0  # The weight of the belief that all noise is counting noise.
_ROUGHEST = 9.0  # A point counts with at most this many times the variance that counting would give it.
_STRAY = 0.7  # The noise is at least this share of what stray ions would give. Tuned on native_protein.
_SEAM = 2.0  # The noise at the seam of a dead stretch, over that elsewhere. Tuned on edge cases.


class Background(NamedTuple):
    """`rise` has a value for each point of the grid, the other arrays one for each cell."""

    rise: Floats
    noise: Floats  # The standard deviations of `rise` and of the two hats, on the baseline.
    hat_noise: Floats
    sharp_noise: Floats
    roughness: Floats
    free: Flags
    observed: int  # How many cells the noise rests on.
    grain: float


@inner
def learn(signal: Signal, trace: Trace, occupied: Flags, known: int) -> Background:
    """Alternate between estimating the background and setting aside the cells that hold peaks.

    It starts from `known` peaks, which have `occupied` some cells. The more peaks there are, the
    likelier a small rise is another, so the lower the score that sets it aside. In a blank
    nothing is, and the estimates are plain averages.
    """
    cells = len(occupied)
    fewest = _FEWEST_CELLS + cells // _CELLS_PER_FREE
    own, alive = cell_roughness(signal.y, signal.live, trace.grid)
    free, packed = _first_free(own, alive, occupied, fewest)
    roughness = roughness_near(signal, own, free)
    colour = np.empty(cells)
    first = _PACKED_COLOUR if packed else first_colour(trace.sharp, roughness, free)
    for c in range(cells):
        colour[c] = first
    noise = sharp_noise = deviation(trace.sharp.power, roughness, colour, 1.0, signal.ion)
    rise = np.zeros(len(trace.grid))
    clear = np.empty(cells, np.bool_)
    observed = free_before = 0
    rounds = _ROUNDS
    for done in range(1, _ROUNDS + _EXTRA_ROUNDS + 1):
        limit = max(threshold_in_kernels(cells, _MISTAKEN_IN_BLANK + _MISTAKEN * known), _LOWEST_LIMIT)
        for c in range(cells):
            clear[c] = not occupied[c]
        known = max(known, set_peaks_aside(trace.sharp.values, sharp_noise, rise, noise, limit, clear))
        clear_now = free_now = 0
        for c in range(cells):
            free[c] = alive[c] & clear[c]
            clear_now += clear[c]
            free_now += free[c]
        rise = subtract_baseline(trace.smooth.values, clear, clear_now < fewest)
        if free_now >= fewest:
            observed = free_now
            roughness = roughness_near(signal, own, free)
            sharp_colour, colour = colours(trace.sharp, Row(rise, trace.smooth.power), roughness, free)
            sharp_noise = deviation(trace.sharp.power, roughness, sharp_colour, 1.0, signal.ion)
        noise = deviation(trace.smooth.power, roughness, colour, INFLATION, signal.ion)
        _allow_for_strays(noise, trace.smooth.power, signal.gain, trace.smooth, rise)
        if done == _ROUNDS:
            rounds += int(_EXTRA_ROUNDS * (_OPEN - free_now / cells))
        settled = abs(free_now - free_before) < _SETTLED * free_now or free_now > _WIDE_OPEN * cells
        if done >= rounds or (done > 1 and settled):
            break
        free_before = free_now
    hat_noise = deviation(trace.hat.power, roughness, colour, 1.0, signal.ion)
    _allow_for_strays(sharp_noise, trace.sharp.power, signal.gain, trace.smooth, rise)
    _allow_for_strays(hat_noise, trace.hat.power, signal.gain, trace.smooth, rise)
    for c in range(cells):  # The seam between a dead stretch and a live one is never quite even.
        if not (alive[max(c - 1, 0)] & alive[c] & alive[min(c + 1, cells - 1)]):
            noise[c] *= _SEAM
            hat_noise[c] *= _SEAM
    return Background(rise, noise, hat_noise, sharp_noise, roughness, free, observed, signal.grain)


@inner
def _first_free(own: Floats, alive: Flags, occupied: Flags, fewest: int) -> tuple[Flags, bool]:
    """The cells to start from, and whether the spectrum is packed: with too few that are not `occupied`."""
    free = np.empty(len(own), np.bool_)
    count = 0
    for c in range(len(own)):
        free[c] = alive[c] & (not occupied[c])
        count += free[c]
    if count < fewest:  # The smoother half of the cells are the least disturbed by peaks.
        middle = median_of(own, integer(0), len(own))
        for c in range(len(own)):
            free[c] = alive[c] & (own[c] <= middle)
    return free, count < fewest


@borrowing
def _allow_for_strays(noise: Floats, power: Floats, gain: float, smooth: Row, rise: Floats) -> None:
    """Raise the `noise` of a filter with this `power` to that of the stray ions which the baseline shows."""
    for c in range(len(noise) if gain else 0):
        j = min(c * CELL, len(rise) - 1)
        level = max(smooth.values[j] - rise[j], 0.0)
        least = ANSCOMBE * gain * smooth.power[j // CELL]
        noise[c] = max(noise[c], _STRAY * np.sqrt(gain * power[j // CELL] * (level + least)))


@borrowing
def _set_aside(clear: Flags, first: int, last: int) -> None:
    for c in range(max(first, 0) // CELL, min(last // CELL + 1, len(clear))):
        clear[c] = False


@inner
def set_peaks_aside(
    sharp: Floats, sharp_noise: Floats, rise: Floats, noise: Floats, limit: float, clear: Flags
) -> int:
    """Take from `clear` the sharp hat's peaks, and each rise with a score of `limit`. Returns how many rises.

    A rise must also fall that far nearby. Otherwise a baseline once too low would sink for ever.
    """
    for j in points_above(sharp, sharp_noise, limit + _SHARP_MARGIN):
        _set_aside(clear, j - CELL + 1, j + CELL - 1)
    count = 0
    end = len(rise) - 1
    for j in points_above(rise, noise, limit):
        if not (0 < j < end and rise[j - 1] < rise[j] >= rise[j + 1]):
            continue
        unit = noise[j // CELL]
        foot = _FOOT * unit
        first = last = j
        left = right = rise[j]
        while first > max(j - _REACH, 0) and rise[first] > foot:
            first -= 1
            left = min(left, rise[first])
        while last < min(j + _REACH, end) and rise[last] > foot:
            last += 1
            right = min(right, rise[last])
        # An end of the spectrum cannot be trusted to come down again.
        around = max(left, right) if first == 0 or last == end else (left + right) / 2
        if rise[j] - around + foot > limit * unit:
            _set_aside(clear, first + 1, last - 1)
            count += 1
    return count


@inner
def counting_factor(signal: Signal, trace: Trace, background: Background) -> tuple[Floats, float]:
    """The noise at each point over that on the baseline, and the share of it that is counting noise.

    The variance of a count grows with its level. Unless stray ions have shown by how much, that is
    measured on the raised parts, by fourth differences, which a smooth peak hardly moves.
    """
    y = signal.y
    rise = background.rise
    growth = np.empty(len(rise))  # Of the variance, over that on the baseline, were all noise counting noise.
    measured = expected = _COUNTING_PRIOR
    for j in range(len(rise)):
        i = trace.grid[j]
        noise = background.noise[j // CELL]
        level = trace.smooth.values[j] - rise[j] + offset_at(signal, i)
        if signal.gain:  # The level at which stray ions would have this noise, if that is higher.
            level = max(level, noise * noise / (signal.gain * trace.smooth.power[j // CELL]))
            growth[j] = max(rise[j], 0.0) / level
            continue
        growth[j] = max(rise[j], 0.0) / max(level, noise / 2)
        if rise[j] > _RAISED * noise and 2 <= i < len(y) - 2:
            fourth = y[i - 2] - 4 * y[i - 1] + 6 * y[i] - 4 * y[i + 1] + y[i + 2]
            usual = background.roughness[min(j // CELL, len(background.roughness) - 1)]
            ratio = min(fourth * fourth / (_FOURTH_DIFFERENCE * usual), _ROUGHEST * (1 + growth[j]))
            weight = growth[j] / ((1 + growth[j]) * (1 + growth[j]))
            measured += weight * (ratio - 1)
            expected += weight * growth[j]
    share = min(max(measured / expected, 0.0), 1.0)
    for j in range(len(rise)):
        growth[j] = np.sqrt(1 + share * growth[j])
    return growth, share
