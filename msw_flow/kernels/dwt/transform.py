"""The periodic discrete wavelet transform, decimated (DWT) or of maximal overlap (MODWT).

PyWavelets' own transforms are not used: its stationary one needs a length that is a multiple of
2^levels, and both are phased differently from R's, which changes what a threshold removes.
"""

from collections.abc import Sequence

import numpy as np

from msw_flow.kernels.dwt.filters import Filters
from msw_flow.kernels.jit import Floats, kernel


@kernel
def _circular(values: Floats, taps: Floats, step: int) -> Floats:
    """`out[t]` is the sum of `taps[k] * values[(t - k * step) mod n]`."""
    n = len(values)
    out = np.zeros(n)
    for k in range(len(taps)):
        tap, shift = taps[k], (k * step) % n
        head, tail, wrapped = out[:shift], out[shift:], values[n - shift :]
        for t in range(shift):
            head[t] += tap * wrapped[t]
        for t in range(n - shift):
            tail[t] += tap * values[t]
    return out


def _down(values: Floats, taps: Floats, level: int, decimated: bool) -> Floats:
    if decimated:
        return _circular(values, taps, 1)[1::2].copy()
    return _circular(values, taps / np.sqrt(2), 2 ** (level - 1))


def _up(values: Floats, taps: Floats, level: int, decimated: bool) -> Floats:
    """The transpose of `_down`."""
    if decimated:
        spread = np.zeros(2 * len(values))
        spread[1::2] = values
        return _circular(spread, taps, -1)
    return _circular(values, taps / np.sqrt(2), -(2 ** (level - 1)))


def decompose(signal: Floats, bank: Filters, levels: int, decimated: bool) -> tuple[list[Floats], Floats]:
    """The wavelet coefficients of each level, finest first, and the last scaling coefficients.

    The decimated transform needs a length that is a multiple of `2^levels`.
    """
    details = []
    for level in range(1, levels + 1):
        details.append(_down(signal, bank.wavelet, level, decimated))
        signal = _down(signal, bank.scaling, level, decimated)
    return details, signal


def reconstruct(details: Sequence[Floats | None], coarse: Floats, bank: Filters, decimated: bool) -> Floats:
    """The inverse of `decompose`. A level that is None counts as zeros."""
    for level in range(len(details), 0, -1):
        coarse, detail = _up(coarse, bank.scaling, level, decimated), details[level - 1]
        if detail is not None:
            coarse += _up(detail, bank.wavelet, level, decimated)
    return coarse


def pad_to_multiple(values: Floats, size: int) -> Floats:
    """`values` with the last one repeated up to a multiple of `size`."""
    return np.pad(values, (0, -len(values) % size), mode="edge")
