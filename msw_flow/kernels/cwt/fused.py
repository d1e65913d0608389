"""Transform, maxima and ridges in one pass that holds a single row of coefficients at a time."""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.cwt.convolve import Bank, filter_row, row_buffer, workspace
from msw_flow.kernels.cwt.maxima import largest, row_maxima
from msw_flow.kernels.cwt.ridges import ABSENT, Walk, track
from msw_flow.kernels.jit import Flags, Floats, Ints, kernel


class Threshold(NamedTuple):
    """Which maxima count."""

    amplitude: float
    relative: bool
    excludes_raw: bool
    sliding: bool
    min_window: float


@kernel
def trace(
    signal: Floats,
    period: int,
    mirror: bool,
    bank: Bank,
    rule: Threshold,
    allowed: Flags,
    walk: Walk,
    unit: int,
) -> tuple[Ints, Floats, Floats, float]:
    """Ridge positions, the coefficients along them, the magnitudes of filter `unit`, and the top value.

    Level 0 is the signal and level j is filter j - 1; `walk` goes from coarse to fine. Maxima count
    only at `allowed` positions. A relative threshold is not known until the last row, so maxima are
    kept against the top value so far and sifted afterwards. A ridge can only stand where this or
    a coarser level had a maximum, so each row's values are kept at those positions alone.
    """
    n, levels = len(signal), len(walk.scales)
    space, buffer = workspace(signal, period, mirror, bank), row_buffer(n, bank)
    slot, watched, count = np.full(n, ABSENT, np.int32), np.empty(n, np.int64), 0
    found, kept = [watched[:0]] * levels, [signal[:0]] * levels
    fine, raw_top, total = np.empty(n), largest(signal), 0
    top, least = (-np.inf if rule.excludes_raw else raw_top), rule.amplitude
    for level in range(max(levels - 1, unit + 1), -1, -1):
        row = signal
        if level > 0:
            filter_row(space, n, bank, level - 1, buffer)
            row = buffer[:n]
        if level == unit + 1:
            for i in range(n):
                fine[i] = abs(row[i])
        if level >= levels:  # Scale 1, computed for the noise alone.
            continue
        if level > 0:
            top = max(top, largest(row))
        if rule.relative:
            least = rule.amplitude * top
        found[level] = row_maxima(row, max(2 * walk.scales[level] + 1, rule.min_window), least, rule.sliding)
        total += len(found[level])
        for i in found[level]:
            if slot[i] == ABSENT:
                slot[i], watched[count], count = count, i, count + 1
        sample = np.empty(count)
        for k in range(count):
            sample[k] = row[watched[k]]
        kept[level] = sample
    marks, bounds, used = np.empty(total, np.int64), np.empty((levels, 2), np.int64), 0
    for level in range(levels):
        bounds[level, 0] = used
        for i in found[level]:
            if kept[level][slot[i]] >= least and allowed[i]:
                marks[used], used = i, used + 1
        bounds[level, 1] = used
    paths = track(marks[:used], bounds, n, walk)
    values = np.zeros(paths.shape)
    for level in range(levels):
        sample = kept[level]
        for r in range(len(paths)):
            if paths[r, level] != ABSENT:
                values[r, level] = sample[slot[paths[r, level]]]
    return paths, values, fine, max(top, raw_top)
