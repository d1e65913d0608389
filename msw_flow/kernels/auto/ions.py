"""How much intensity one ion adds to a sparse spectrum.

Between its peaks such a spectrum is mostly silent, so its noise seems tiny, and every stray ion would
stand far above it. Knowing an ion's size lets a peak be judged by how many ions it holds.
"""

import numpy as np

from msw_flow.kernels.auto.filters import median
from msw_flow.kernels.jit import Flags, Floats, kernel

NEGLIGIBLE = 1e-7  # Of the spectrum's span. Derived: the rounding of single precision.
ANSCOMBE = 3 / 8  # Derived: with this added, the root of a count is nearly normal (Anscombe 1948).

# Brief pulses. All tuned on edge cases.
_PULSE = 3  # One ion shows in at most this many samples.
_FEWEST_DEPARTURES = 8
_OUTSIZED = 5.0  # A pulse counts with at most this many times the median area.
_SAME = 0.01  # Areas that differ by less than this share are alike.
_COUNTED = 0.75  # If this share of pulses is alike, ions were counted one by one.
_SPIKY = 20.0  # Pulses this many times the first step of lasting departures are spikes, not ions.

# Wide pulses. Tuned on tof_sparse, and checked on the sparse files of other instruments.
_BOX = 8  # Samples that are summed, to hold most of one pulse.
_BLOCK = 32  # Boxes that share one rate of ions.
_SILENT = 0.03  # A block is sparse if this share of its samples is at the floor.
_PEAK = 2.5  # A box with this score is left out. With more, weak peaks raise the size without end.
_SURE_PEAK = 100.0  # A box of this many times the median is no stray ion. Tuned on simulations.
_ROUNDS = 4
_FEWEST_IONS = 40  # Fewer pulses, by count or by size, could as well be the peaks.
_FEWEST_BROAD = 200  # So could fewer than these, if they are broad:
_BROAD = 3.6  # about 5 samples, by the ratio below.
_WIDE = 1.3  # Pulses are wide if samples two apart differ this many times more, in variance, than neighbours.
# Derived: for Gaussian pulses, sums vary more than samples do by about that ratio to this power.
_SPREADING = 2.4
_MIXED = 1.75  # Electronic noise among the pulses may hide this factor of it.


@kernel
def pulse_size(y: Floats, live: Flags) -> float:
    """What one ion adds to a spectrum in which equal neighbours are common, or else 0.

    That is the area of a pulse, if most departures from a level are brief. Otherwise the instrument
    has left out what lay below some threshold, and the first step of a departure tells its size.
    """
    first_steps = np.empty(len(y))
    brief_areas = np.empty(len(y))
    lasting_steps = np.empty(len(y))
    departures = brief = lasting = 0
    for i in range(1, len(y) - _PULSE - 1):
        if y[i - 1] != y[i] or y[i + 1] == y[i] or not live[i]:
            continue
        step = abs(y[i + 1] - y[i])
        area = 0.0
        j = i + 1
        while j <= i + _PULSE + 1 and y[j] != y[i]:
            area += abs(y[j] - y[i])
            j += 1
        first_steps[departures] = step
        departures += step > NEGLIGIBLE
        if j > i + _PULSE + 1:
            lasting_steps[lasting] = step
            lasting += 1
        elif step > NEGLIGIBLE:
            brief_areas[brief] = area
            brief += 1
    if departures < _FEWEST_DEPARTURES:
        return 0.0
    if 2 * brief < departures:
        return median(first_steps, departures)
    # Pulses of unequal size add variance as equal ones of their size-weighted mean would.
    usual = median(brief_areas, brief)
    total = squares = 0.0
    alike = 0
    for k in range(brief):
        area = min(brief_areas[k], _OUTSIZED * usual)
        total += area
        squares += area * area
        alike += abs(area - usual) < _SAME * usual
    ion = usual if alike > _COUNTED * brief else squares / total
    gentle = median(lasting_steps, lasting) if lasting else np.inf
    return ion if ion < _SPIKY * gentle else gentle


def wide_pulse_size(y: Floats, at_floor: int) -> float:
    """The area of one ion where an analogue detector spreads it over several samples, or else 0.

    Such a pulse may be as wide as a peak. But the variance of a sum of stray ions is its mean times
    their size-weighted area (Campbell's theorem). That ratio is taken over the sparse parts, without
    the boxes that hold more ions than chance would bring, until it settles.

    `at_floor` is the number of negligible samples.
    """
    if at_floor < _FEWEST_IONS:
        return 0.0
    blocks = len(y) // (_BOX * _BLOCK)
    samples = y[: blocks * _BOX * _BLOCK].reshape(blocks, _BOX * _BLOCK)
    samples = samples[(samples <= NEGLIGIBLE).mean(axis=1) >= _SILENT]
    silent = samples <= NEGLIGIBLE
    if np.count_nonzero(silent[:, :-1] & ~silent[:, 1:]) < _FEWEST_IONS:
        return 0.0
    boxes = samples.reshape(-1, _BLOCK, _BOX).sum(axis=2)
    usual = float(np.median(boxes[boxes > NEGLIGIBLE]))
    # Where the silence was left out of the axis, peaks crowd every block, and must be set aside at first.
    for most in (np.inf, _SURE_PEAK * usual):
        size, stray = _settle(boxes, usual, boxes <= most)
        if size and boxes[stray].sum() >= _FEWEST_IONS * size:
            break
    else:
        return 0.0
    # Weak peaks add to the ratio too. But if they are made of narrow pulses, they are rough.
    used = stray.repeat(_BOX, axis=1)[:, 2:]
    one_apart = _dispersion(samples[:, 1:-1], samples[:, 2:], used)
    two_apart = _dispersion(samples[:, :-2], samples[:, 2:], used)
    if two_apart <= _WIDE * one_apart or not one_apart:
        return 0.0
    if two_apart > _BROAD * one_apart and boxes[stray].sum() < _FEWEST_BROAD * size:
        return 0.0
    return min(size, _MIXED * one_apart * (two_apart / one_apart) ** _SPREADING)


def _settle(boxes: Floats, size: float, stray: Flags) -> tuple[float, Flags]:
    """Improve in turn the `size` of an ion, and which boxes hold only `stray` ones."""
    for _ in range(_ROUNDS):
        rate = (boxes * stray).sum(axis=1, keepdims=True) / np.maximum(stray.sum(axis=1, keepdims=True), 1)
        peak = 2 * (np.sqrt(boxes / size + ANSCOMBE) - np.sqrt(rate / size + ANSCOMBE)) > _PEAK
        stray = ~peak
        stray[:, 1:] &= ~peak[:, :-1]
        stray[:, :-1] &= ~peak[:, 1:]
        size = _dispersion(boxes[:, :-2], boxes[:, 2:], stray[:, :-2] & stray[:, 2:])
        if not size:
            break
    return size, stray


def _dispersion(first: Floats, second: Floats, used: Flags) -> float:
    """Variance over mean, from pairs of values that share a rate."""
    total = ((first + second) * used).sum()
    return float(((first - second) ** 2 * used).sum() / total) if total > NEGLIGIBLE else 0.0
