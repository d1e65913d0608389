"""Single samples that stand far out, as electrical faults leave them."""

import numpy as np

from msw_flow.kernels.jit import Floats, inner, kernel

# All tuned on edge cases.
_SPIKE = 5.0  # A spike stands this many times higher than its neighbours, than the noise, and than an ion.
_BLOCK = 32  # Samples that share one measure of noise.
_SLACK = 0.8  # The quick test lets through what reaches this share of that, as its noise is rough.
_STEEP = 2.0  # A spike stands out this many times more than its two neighbours differ.
_OTHER_SPIKE = 1 / 3  # A step nearby counts towards the noise with at most this share of the spike.


@inner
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


@kernel
def remove_spikes(y: Floats, ion: float) -> None:
    """Replace single samples that stand far out, up or down, by the mean of their neighbours."""
    blocks = (len(y) - 2) // _BLOCK + 1
    mean_step = np.empty(blocks)
    for b in range(blocks):
        block = y[b * _BLOCK : (b + 1) * _BLOCK + 1]
        total = 0.0
        for j in range(len(block) - 1):
            total += abs(block[j + 1] - block[j])
        mean_step[b] = total / (len(block) - 1)
    for b in range(blocks):
        first = b * _BLOCK
        calm = min(mean_step[b], min(mean_step[max(b - 1, 0)], mean_step[min(b + 1, blocks - 1)]))
        least = _SPIKE * max(_SLACK * calm, ion)
        for i in range(max(first, 2), min(first + _BLOCK, len(y) - 2)):
            beside = (y[i - 1] + y[i + 1]) / 2
            if abs(y[i] - beside) <= max(least, _STEEP * abs(y[i + 1] - y[i - 1])):
                continue
            if _is_spike(y, i, max(first - _BLOCK // 2, 0), min(first + 3 * _BLOCK // 2, len(y) - 1)):
                y[i] = beside
