"""Gaussian and Mexican hat filters, applied directly: ours are short, or wanted at few places."""

import numpy as np

from msw_flow.kernels.jit import Floats, Ints, borrowing, inner, integer
from msw_flow.kernels.simd import LANES, load, splat, store

FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))
_SUPPORT = 4.0  # Half the length of a filter, in standard deviations. Derived: it leaves out 0.006%.
# Filtering all samples is faster than picking one in this many. Tuned for speed; results are the same.
_DENSE = 4
_BATCH = 4 * LANES  # Outputs that are summed side by side, so that no sum waits for itself.


@inner
def gaussian(sigma: float) -> Floats:
    """The taps of a Gaussian that sums to one."""
    reach = int(_SUPPORT * sigma + 0.5)
    taps = np.empty(2 * reach + 1)
    total = -1.0  # The loop counts the middle tap twice.
    # Each tap is the one before times a ratio, which itself falls by a constant factor.
    value = 1.0
    ratio = np.exp(-0.5 / (sigma * sigma))
    decay = ratio * ratio
    for x in range(reach + 1):
        taps[reach - x] = value
        taps[reach + x] = value
        total += 2 * value
        value *= ratio
        ratio *= decay
    for i in range(len(taps)):
        taps[i] /= total
    return taps


@inner
def mexican_hat(sigma: float) -> Floats:
    """The taps of `-sigma**2` times the second derivative of that Gaussian. They sum to zero."""
    taps = gaussian(sigma)
    middle = len(taps) // 2
    variance = 0.0
    for i in range(len(taps)):
        variance += taps[i] * ((i - middle) * (i - middle))
    for i in range(len(taps)):
        taps[i] *= (variance - (i - middle) * (i - middle)) / (sigma * sigma)
    return taps


@borrowing
def _mirrored(y: Floats, first: int, weights: Floats) -> float:
    """One output whose taps start at sample `first`, with `y` mirrored where they pass its ends."""
    total = 0.0
    for k in range(len(weights)):
        i = first + k
        while not 0 <= i < len(y):
            i = -1 - i if i < 0 else 2 * len(y) - 1 - i
        total += weights[k] * y[i]
    return total


@inner
def _convolve_span(y: Floats, weights: Floats, first: int, count: int) -> Floats:
    """The outputs at `count` samples from `first` on, four vectors of them at a time."""
    out = np.empty(count + _BATCH)
    reach = len(weights) // 2
    i = 0
    while i < count:
        start = first + i - reach
        if start < 0 or start + len(weights) + _BATCH > len(y):
            out[i] = _mirrored(y, start, weights)
            i += 1
            continue
        a = b = c = d = splat(0.0)
        for k in range(len(weights)):
            weight = splat(weights[k])
            a = a + weight * load(y, start + k)
            b = b + weight * load(y, start + k + LANES)
            c = c + weight * load(y, start + k + 2 * LANES)
            d = d + weight * load(y, start + k + 3 * LANES)
        store(out, i, a)
        store(out, i + LANES, b)
        store(out, i + 2 * LANES, c)
        store(out, i + 3 * LANES, d)
        i += _BATCH
    return out[:count]


@inner
def convolve(y: Floats, weights: Floats) -> Floats:
    """Apply a symmetric filter at every sample, mirroring `y` at its ends."""
    return _convolve_span(y, weights, integer(0), len(y))


@inner
def convolve_at(y: Floats, weights: Floats, places: Ints, out: Floats) -> None:
    """Apply a symmetric filter at ascending `places` alone."""
    span = places[-1] - places[0] + 1
    if span < _DENSE * len(places):
        dense = _convolve_span(y, weights, places[0], span)
        for j in range(len(places)):
            out[j] = dense[places[j] - places[0]]
        return
    padded = np.empty(-(-len(weights) // LANES) * LANES)
    for k in range(len(padded)):
        padded[k] = weights[k] if k < len(weights) else 0.0
    part = np.empty(LANES)
    for j in range(len(places)):
        start = places[j] - len(weights) // 2
        if start < 0 or start + len(padded) > len(y):
            out[j] = _mirrored(y, start, weights)
            continue
        total = splat(0.0)
        for k in range(0, len(padded), LANES):
            total = total + load(padded, k) * load(y, start + k)
        store(part, 0, total)
        out[j] = (part[0] + part[1] + (part[2] + part[3])) + (part[4] + part[5] + (part[6] + part[7]))


@borrowing
def median(values: Floats, count: int) -> float:
    """The upper median of the first `count` values, which it reorders.

    It is a quickselect whose partition has no branches, as they would be mispredicted.
    """
    rank = count // 2
    low = 0
    high = count
    while True:
        pivot = values[(low + high) // 2]
        below = low
        equal = 0
        for i in range(low, high):
            value = values[i]
            values[i], values[below] = values[below], value
            below += value < pivot
            equal += value == pivot
        if rank < below:
            high = below
        elif rank < below + equal or equal == 0:
            return pivot
        else:
            low = below
            for i in range(below, high):
                value = values[i]
                values[i], values[low] = values[low], value
                low += value == pivot


@inner
def median_of(values: Floats, first: int, end: int) -> float:
    """The upper median of `values[first:end]`, which stay as they are."""
    work = np.empty(end - first)
    for i in range(end - first):
        work[i] = values[first + i]
    return median(work, end - first)
