"""MassSpecWavelet's five estimates of the noise around a position."""

import numpy as np

from msw_flow.kernels.jit import Floats, inner, kernel

METHODS = ("quantile", "sd", "mad", "data.mean", "data.mean.quant")
QUANTILE, SD, MAD, DATA_MEAN, DATA_MEAN_QUANT = range(len(METHODS))


@inner
def _upper_part(values: Floats, needed: int) -> Floats:
    """A copy with at least the `needed` largest values. Cutting at the mean has no branch to mispredict."""
    source, target = values.copy(), np.empty(len(values))
    while len(source) > 2 * needed + 8:
        mean, count = source[:: 1 + len(source) // 32].mean(), 0
        for value in source:
            target[np.uintp(count)] = value
            count += value > mean
        if not needed <= count < len(source):
            break
        source, target = target[:count], source
    return source


@kernel
def quantile(values: Floats, share: float) -> float:
    """The linearly interpolated quantile, by Hoare's selection among the values that can be it."""
    place = share * (len(values) - 1)
    work = _upper_part(values, len(values) - int(place))
    rank, low, high = int(place) - (len(values) - len(work)), 0, len(work) - 1
    while low < high:
        pivot, i, j = work[rank], low, high
        while i <= j:
            while work[i] < pivot:
                i += 1
            while work[j] > pivot:
                j -= 1
            if i <= j:
                work[i], work[j] = work[j], work[i]
                i, j = i + 1, j - 1
        if j < rank:
            low = i
        if rank < i:
            high = j
    following = work[-1]
    for value in work[rank + 1 :]:
        following = min(following, value)
    return work[rank] + (place - int(place)) * (following - work[rank])


@inner
def around(row: Floats, index: int, window: int) -> Floats:
    return row[max(index - window, 0) : index + window + 1]


@kernel
def quantile_exceeds(values: Floats, level: float) -> bool:
    """Whether the 95% quantile is surely above `level`. Counting is far cheaper than selecting."""
    count = 0
    for i in range(len(values)):
        count += values[i] > level
    return count >= len(values) - int(0.95 * (len(values) - 1))


@kernel
def local_noise(fine: Floats, raw: Floats, method: int) -> float:
    """The noise of one window, from the magnitudes at scale 1 (`fine`) or the spectrum (`raw`)."""
    if method == QUANTILE:
        return quantile(fine, 0.95)
    if method == SD:
        return float(fine.std() * np.sqrt(len(fine) / max(len(fine) - 1, 1)))
    if method == MAD:
        return 1.4826 * quantile(fine, 0.5)
    limit = np.inf if method == DATA_MEAN else quantile(raw, 0.95)
    total, count = 0.0, 0
    for value in raw:
        if value < limit:
            total, count = total + value, count + 1
    return total / count if count else limit
