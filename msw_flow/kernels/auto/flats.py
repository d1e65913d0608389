"""Stretches of one value, which detectors and exporters leave where they measured nothing."""

import numpy as np

from msw_flow.kernels.auto.filters import median_of
from msw_flow.kernels.jit import Flags, Floats, borrowing, integer, kernel

# All tuned on edge cases.
_DEAD = 16  # This many equal values in a row are not a measurement.
_LONG = 128  # A stretch of this many measured samples has a baseline of its own.
_FLANK = 0.5  # The samples beside a saturated top stand at least this high, on a scale of 1.
_MINGLED = 0.25  # Samples of which this share has a flat stretch's very value are level with it.
_NOISY = 1 / 16  # Noise turns from rising to falling, or back, at this share of samples at least.


@borrowing
def mark_flat_runs(y: Floats, live: Flags) -> None:
    """Take long runs of one value from `live`."""
    end = 0
    for probe in range(0, len(y) - _DEAD // 2, _DEAD // 2):  # Any such run holds two probes in a row.
        if probe < end or y[probe] != y[probe + _DEAD // 2]:
            continue
        start = end = probe
        while start > 0 and y[start - 1] == y[probe]:
            start -= 1
        while end < len(y) and y[end] == y[probe]:
            end += 1
        # A saturated peak is flat too, but flanks lead up to it.
        saturated = start > 0 and end < len(y) and y[start] == 1 and min(y[start - 1], y[end]) > _FLANK
        if end - start >= _DEAD and not saturated:
            for i in range(start, end):
                live[i] = False


@borrowing
def _step(beside: Floats, flat: float) -> float:
    """The step from a flat stretch to the samples `beside` it, nearest first, unless they share its level.

    Noise misleads the first sample, a slope the median, and a peak nearby the line. Two are right.
    """
    mingling = 0
    for i in range(2 * _DEAD):
        mingling += beside[i] == flat
    if mingling >= _MINGLED * 2 * _DEAD:
        return 0.0
    first = beside[0]
    near = median_of(beside, integer(0), integer(_DEAD))
    far = median_of(beside, integer(_DEAD), integer(2 * _DEAD))
    line = near + (near - far) / 2
    return max(min(first, near), min(max(first, near), line)) - flat


@borrowing
def _is_seam(beside: Floats, step: float) -> bool:
    """Whether noise or a jump sets these samples off from a flat stretch. A noiseless tail has neither."""
    turns = 0
    for i in range(1, len(beside) - 1):
        turns += (beside[i] - beside[i - 1]) * (beside[i + 1] - beside[i]) < 0
    return turns > _NOISY * len(beside) or abs(step) > abs(beside[_DEAD] - beside[0])


@kernel
def level_out(y: Floats, live: Flags) -> Floats:
    """The offsets that take away the steps between flat stretches and long live ones.

    A flat stretch that has no seam with a long live one comes back to `live`: it is the baseline of a
    sparse or noiseless spectrum, and they are its peaks.
    """
    bounds = np.zeros(len(y) + 1, np.int64)
    stretches = 0
    for i in range(1, len(y) + 1):
        if i == len(y) or live[i] != live[i - 1]:
            stretches += 1
            bounds[stretches] = i
    offset = np.empty(len(y))
    beside = np.empty(_LONG)
    shift = 0.0
    for k in range(stretches):
        start, end = bounds[k], bounds[k + 1]
        flat = not live[start]
        dead = False
        if flat and k > 0 and start - bounds[k - 1] >= _LONG:
            for i in range(_LONG):
                beside[i] = y[start - 1 - i]
            step = _step(beside, y[start])
            shift -= step
            dead = _is_seam(beside, step)
        for i in range(start, end):
            offset[i] = shift
        if flat and end < len(y) and bounds[k + 2] - end >= _LONG:
            for i in range(_LONG):
                beside[i] = y[end + i]
            step = _step(beside, y[end - 1])
            shift += step
            dead = dead or _is_seam(beside, step)
        for i in range(start, end):
            live[i] = not dead
    return offset
