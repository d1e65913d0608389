"""MassSpecWavelet's `tuneInPeakInfo`: a second look at each peak, with scales half a point apart."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from msw_flow.kernels.cwt.maxima import block_maxima
from msw_flow.kernels.cwt.ridges import ABSENT, Walk, finest, pack, track
from msw_flow.kernels.cwt.wavelets import Wavelets
from msw_flow.kernels.jit import Flags, Floats


def _refine_one(y: Floats, index: int, scale: float, max_scale: float) -> tuple[int, float, float] | None:
    """The new centre, scale and coefficient; None where too few scales fit or no ridge is found."""
    low, high = (scale - 4, scale + 4) if scale + 4 < max_scale else (max_scale - 10, max_scale)
    scales = np.arange(low, high + 0.25, 0.5)
    scales, half = scales[scales > 0], int(8 * high)
    if index < half:
        half, scales = index, scales[scales < (index + 1) / 16]
    start, stop = index - half, index + half + 1
    if stop > len(y):
        stop, scales = len(y), scales[scales < (len(y) - 1 - index) / 16]
    if len(scales) < 2:
        return None
    wavelets = Wavelets(tuple(scales))
    scales = np.array(wavelets.fitting(stop - start, warn=False))
    rows, windows = wavelets.transform(y[start:stop], tuple(scales)), np.maximum(2 * scales + 1, 5)
    marks = [block_maxima(row, window, 0.0) for row, window in zip(rows, windows, strict=True)]
    levels = np.arange(len(scales))
    walk = Walk(levels[::-1].copy(), scales, windows.astype(np.int64), levels < 0, 3)
    paths = track(*pack(marks), stop - start, walk)
    if not len(paths):
        return None
    path = paths[np.abs(finest(paths) - (half - 1)).argmin()]
    level = int(np.where(path == ABSENT, -np.inf, rows[levels, path]).argmax())
    return start + int(path[level]), float(scales[level]), float(rows[level, path[level]])


def refine_peaks(y: Floats, peaks: Mapping[str, Any], chosen: Flags, max_scale: float) -> dict[str, Any]:
    """New `center_index`, `scale`, `coefficient` and `snr` for `chosen` peaks, and which are `refined`."""
    center, refined = np.array(peaks["center_index"], np.int64), np.zeros(len(chosen), bool)
    scale, coefficient, snr = (np.array(peaks[name], float) for name in ("scale", "coefficient", "snr"))
    for k in np.flatnonzero(chosen):
        if better := _refine_one(y, int(peaks["index"][k]), float(scale[k]), max_scale):
            snr[k] *= better[2] / coefficient[k] if coefficient[k] else 1
            (center[k], scale[k], coefficient[k]), refined[k] = better, True
    return {
        "center_index": center,
        "scale": scale,
        "coefficient": coefficient,
        "snr": snr,
        "refined": refined,
    }
