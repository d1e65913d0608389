"""Stretches that the instrument left out of the axis."""

from functools import lru_cache

import numpy as np

from msw_flow.kernels.jit import Floats, Ints, borrowing, inline, kernel

# A step this many times the usual one has left samples out. Derived: above any rounding of the axis, and
# below the step that two missing samples leave.
GAP = 2.5
_EVEN = 0.2  # Steps that differ by less than this share are of one grid. Tuned on edge cases.
_REGULAR = 0.25  # An axis with a smaller share of even steps has no grid, so no gaps. Tuned on edge cases.
_FILL = 16  # At most this many samples are put back into a gap. Derived: a filter's reach for a narrow peak.
_NEARBY = 32  # What was left out lay below the samples this near. Tuned on edge cases.
_LEAST_STEP = float(np.finfo(np.float32).tiny)
_STEP_BLOCK = 15  # Steps to a median. Derived: more than twice the gaps that a few narrow peaks bring.


@lru_cache(maxsize=1)
def _numbers(length: int) -> Ints:
    return np.arange(length, dtype=np.int64)


def numbers(length: int) -> Ints:
    """The number of each sample, where none is left out. Spectra share the array, so do not write to it."""
    return _numbers(1 << length.bit_length())[:length]


def usual_step(mz: Floats) -> Floats:
    """The step of the axis at each sample. The median of those nearby sees past gaps and repeats."""
    steps = np.diff(mz)
    size = min(_STEP_BLOCK, len(steps))
    usual = np.median(steps[: len(steps) // size * size].reshape(-1, size), axis=1)
    step = np.interp(np.arange(len(mz)), (np.arange(len(usual)) + 0.5) * size, usual)
    return np.maximum(step, _LEAST_STEP)


@inline
def step_at(mz: Floats, i: int) -> float:
    """The step of the axis at a sample: the shorter one beside it, unless its m/z is repeated."""
    before = mz[i] - mz[max(i - 1, 0)]
    after = mz[min(i + 1, len(mz) - 1)] - mz[i]
    return min(before, after) if min(before, after) > 0 else max(before + after, _LEAST_STEP)


@borrowing
def has_gaps(mz: Floats) -> bool:
    """Whether the axis is a grid with stretches left out."""
    even = 0
    uneven = 0
    before, here, after = mz[:-2], mz[1:-1], mz[2:]  # Slices let the loop be vectorised.
    for i in range(len(here)):
        step = here[i] - before[i]
        following = after[i] - here[i]
        even += abs(step - following) < _EVEN * step
        uneven += (step > GAP * following) | (following > GAP * step)
    return uneven > 0 and even >= _REGULAR * len(mz)


@kernel
def missing_samples(mz: Floats) -> Ints:
    """How many samples to put back after each one."""
    missing = np.zeros(len(mz), np.int64)
    usual = np.inf
    for i in range(len(mz) - 2):
        step = mz[i + 1] - mz[i]
        if step > GAP * usual:
            missing[i] = int(min(step / usual - 0.5, _FILL))
        twice = abs(mz[i + 2] - mz[i + 1] - step) < _EVEN * step
        thrice = twice and i + 3 < len(mz) and abs(mz[i + 3] - mz[i + 2] - step) < _EVEN * step
        if (twice and step < GAP * usual) or thrice:  # Three long steps alike are a coarser grid.
            usual = step
            missing[i] = 0
    return missing


@kernel
def filled(y: Floats, missing: Ints, length: int) -> tuple[Floats, Ints]:
    """`y` with the `missing` samples put back, and for each sample the index of the last stored one."""
    out = np.empty(length)
    source = np.empty(length, np.int64)
    j = 0
    for i in range(len(y)):
        lowest = y[i]
        if missing[i]:
            for near in range(max(i - _NEARBY, 0), min(i + _NEARBY, len(y))):
                lowest = min(lowest, y[near])
        for added in range(missing[i] + 1):
            out[j] = lowest if added else y[i]
            source[j] = i
            j += 1
    return out, source
