"""A first look at a spectrum, from which its route is chosen."""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.auto.gaps import GAP, has_gaps
from msw_flow.kernels.jit import Floats, borrowing, brief_kernel, inner
from msw_flow.kernels.simd import LANES, larger, load, splat, store


class Census(NamedTuple):
    low: float  # The least intensity,
    span: float  # and how much larger the largest is.
    zeros: int
    gap_length: float  # About how much of the axis lies in gaps.
    gapped_grid: bool  # See `has_gaps`.


@brief_kernel
def take_census(mz: Floats, y: Floats) -> Census:
    low, high = _extremes(y)
    zeros, gap_length = _emptiness(mz, y)
    return Census(low, high - low, zeros, gap_length, has_gaps(mz))


@inner
def _extremes(y: Floats) -> tuple[float, float]:
    """Eight at a time, since the compiler may not reorder comparisons of floats."""
    whole = len(y) - len(y) % LANES
    highest = lowest_negated = splat(-np.inf)
    for i in range(0, whole, LANES):
        highest = larger(load(y, i), highest)
        lowest_negated = larger(splat(0.0) - load(y, i), lowest_negated)
    lanes = np.empty(2 * LANES)
    store(lanes, 0, highest)
    store(lanes, LANES, lowest_negated)
    low = high = y[0]
    for lane in range(LANES):
        high = max(high, lanes[lane])
        low = min(low, -lanes[LANES + lane])
    for i in range(whole, len(y)):
        high = max(high, y[i])
        low = min(low, y[i])
    return low, high


@borrowing
def _emptiness(mz: Floats, y: Floats) -> tuple[int, float]:
    """How many samples are zero, and about how much of the axis lies in gaps."""
    zeros = 0
    gaps = 0
    before, here, after = mz[:-2], mz[1:-1], mz[2:]  # Slices let the loop be vectorised.
    for i in range(len(here)):
        zeros += y[i] == 0
        gaps += after[i] - here[i] > GAP * (here[i] - before[i])
    length = 0.0
    for i in range(len(here) if gaps else 0):
        if after[i] - here[i] > GAP * (here[i] - before[i]) > 0:
            length += after[i] - here[i]
    return zeros, length
