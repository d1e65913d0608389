"""Single samples that stand far out, as electrical faults leave them."""

import numpy as np

from msw_flow.kernels.jit import Floats, borrowing, brief_kernel, inner
from msw_flow.kernels.simd import LANES, larger, load, splat, store

# All tuned on edge cases.
_SPIKE = 5.0  # A spike stands this many times higher than its neighbours, than the noise, and than an ion.
_BLOCK = 32  # Samples that share one measure of noise.
_SLACK = 0.8  # The quick test lets through what reaches this share of that, as its noise is rough.
_STEEP = 2.0  # A spike stands out this many times more than its two neighbours differ.
_OTHER_SPIKE = 1 / 3  # A step nearby counts towards the noise with at most this share of the spike.


@borrowing
def _is_spike(y: Floats, i: int, low: int, high: int) -> bool:
    """Judge sample `i` against the steps between samples `low` and `high`."""
    beside = (y[i - 1] + y[i + 1]) / 2
    jump = abs(y[i] - beside)
    usual = 0.0
    for j in range(low, high):
        if j != i - 1 and j != i:
            usual += min(abs(y[j + 1] - y[j]), _OTHER_SPIKE * jump) / (high - low - 2)
    # The neighbours of a real peak, however narrow, stand above the samples beyond them.
    shoulder = beside - (y[i - 2] + y[i + 2]) / 2
    if y[i] < beside:
        shoulder = -shoulder
    return jump > _SPIKE * max(usual, shoulder - usual)


@inner
def _survey(y: Floats, blocks: int) -> tuple[Floats, Floats]:
    """Each block's mean step, and how far its samples stand from the mean of their neighbours at most."""
    mean_step = np.empty(blocks)
    largest_jump = np.empty(blocks)
    lanes = np.empty(2 * LANES)
    for b in range(blocks):
        first = b * _BLOCK
        total = largest = 0.0
        if first > 0 and first + _BLOCK < len(y):
            steps = jumps = splat(0.0)
            for i in range(first, first + _BLOCK, LANES):
                here, after = load(y, i), load(y, i + 1)
                beside = (load(y, i - 1) + after) * splat(0.5)
                steps = steps + larger(after - here, here - after)
                jumps = larger(jumps, larger(here - beside, beside - here))
            store(lanes, 0, steps)
            store(lanes, LANES, jumps)
            for lane in range(LANES):
                total += lanes[lane]
                largest = max(largest, lanes[LANES + lane])
        else:
            largest = np.inf
            for i in range(first, min(first + _BLOCK, len(y) - 1)):
                total += abs(y[i + 1] - y[i])
        mean_step[b] = total / min(_BLOCK, len(y) - 1 - first)
        largest_jump[b] = largest
    return mean_step, largest_jump


@brief_kernel
def remove_spikes(y: Floats, ion: float) -> None:
    """Replace single samples that stand far out, up or down, by the mean of their neighbours."""
    blocks = (len(y) - 2) // _BLOCK + 1
    mean_step, largest_jump = _survey(y, blocks)
    for b in range(blocks):
        first = b * _BLOCK
        calm = min(mean_step[b], min(mean_step[max(b - 1, 0)], mean_step[min(b + 1, blocks - 1)]))
        least = _SPIKE * max(_SLACK * calm, ion)
        if largest_jump[b] <= least:
            continue
        for i in range(max(first, 2), min(first + _BLOCK, len(y) - 2)):
            beside = (y[i - 1] + y[i + 1]) / 2
            if abs(y[i] - beside) <= max(least, _STEEP * abs(y[i + 1] - y[i - 1])):
                continue
            if _is_spike(y, i, max(first - _BLOCK // 2, 0), min(first + 3 * _BLOCK // 2, len(y) - 1)):
                y[i] = beside
