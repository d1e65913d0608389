"""Fewer points for the screen. Each pixel keeps its extremes, so a peak one point wide still shows."""

from typing import Any

import numpy as np

from msw_flow.kernels.jit import Floats, Ints

Window = tuple[float, float]


def extent(x: Floats) -> Window:
    """From the least to the greatest finite value, widened if that is no range."""
    x = x[np.isfinite(x)]
    low, high = (float(x.min()), float(x.max())) if len(x) else (0.0, 1.0)
    room = 0 if low < high else abs(low) / 2 or 0.5
    return low - room, high + room


def clipped(window: Any, whole: Window) -> Window:
    """The part of a zoom that has data. All of it, if the zoom is unknown or lies outside."""
    if window is None or None in window:
        return whole
    low, high = max(min(window), whole[0]), min(max(window), whole[1])
    return (low, high) if low < high else whole


def envelope(x: Floats, y: Floats, window: Any, columns: int, log: bool = False) -> Ints:
    """Which points of a curve to draw: the lowest and highest in each of `columns` across `window`.

    The rest of the curve is kept coarsely, to have something to pan to. `x` ascends.

    >>> y = np.zeros(100_000); y[12_345] = 1
    >>> kept = envelope(np.arange(100_000.0), y, None, 100)
    >>> len(kept) < 300, 12_345 in kept
    (True, True)
    """
    if len(x) <= 2 * columns:
        return np.arange(len(x))
    space, whole = np.geomspace if log else np.linspace, extent(x)
    fine = np.searchsorted(x, space(*clipped(window, whole), columns + 1))
    coarse = np.searchsorted(x, space(*whole, columns // 4 + 1))
    # The points just outside the window carry the curve to its edges.
    beside = [0, fine[0] - 1, fine[-1] + 1, len(x) - 1]
    starts = np.unique(np.concatenate([fine, coarse, beside]).clip(0, len(x) - 1))
    counts, kept = np.diff(starts, append=len(x)), [starts[:1]]
    for extreme in (np.fmin, np.fmax):
        values = extreme.reduceat(y, starts)
        at = np.flatnonzero(y == np.repeat(values, counts))
        kept += [at[np.searchsorted(at, starts[~np.isnan(values)])], starts[np.isnan(values)]]
    # Where the axis skips a column, the line must leave and arrive at the right height, or draw a triangle.
    empty = fine[1:][(fine[1:] == fine[:-1])]
    return np.unique(np.concatenate([*kept, empty - 1, empty]).clip(0, len(x) - 1))


def pooled(x: Floats, values: Floats, window: Window, count: int, axis: int = -1) -> Floats:
    """The highest of `values` in each of `count` even steps across `window`. `x` ascends along `axis`.

    A step that holds no point takes the nearest, and one beyond the ends of `x` is NaN.

    >>> pooled(np.arange(4.0), np.array([1.0, 5, 2, 3]), (0, 6), 3)
    array([ 5.,  3., nan])
    """
    values = np.moveaxis(values, axis, -1)
    out = np.full((*values.shape[:-1], count), np.nan, np.float32 if values.dtype == np.float32 else float)
    if len(x):
        edges = np.linspace(*window, count + 1)
        centres, bounds = (edges[1:] + edges[:-1]) / 2, np.searchsorted(x, edges)
        bounds[-1] = np.searchsorted(x, edges[-1], "right")
        filled = bounds[1:] > bounds[:-1]
        reach = np.diff(x).min() / 2 if len(x) > 1 else np.inf
        between = ~filled & (centres >= x[0] - reach) & (centres <= x[-1] + reach)
        out[..., between] = values[..., nearest(x, centres[between])]
        if filled.any():
            out[..., filled] = np.fmax.reduceat(values[..., : bounds[-1]], bounds[:-1][filled], axis=-1)
    return np.moveaxis(out, -1, axis)


def highest_near(x: Floats, y: Floats, places: Floats, reach: Floats) -> Floats:
    """The highest of `y` within `reach` of each of `places`, or NaN where no point is. `x` ascends."""
    low = np.searchsorted(x, places - reach)
    high = np.searchsorted(x, places + reach, "right")
    found = np.fmax.reduceat(np.append(y, np.nan), np.column_stack([low, high]).ravel())[::2]
    return np.where(high > low, found, np.nan)


def nearest(x: Any, wanted: Any) -> Ints:
    """The position in ascending `x` that is closest to each of `wanted`."""
    right = np.searchsorted(x, wanted).clip(0, len(x) - 1)
    left = np.maximum(right - 1, 0)
    return np.where(np.abs(x[left] - wanted) <= np.abs(x[right] - wanted), left, right)


def cells(x: Floats, window: Any, most: int) -> tuple[Window, int]:
    """A window and a count for `pooled` that give each `x` in view a whole cell, where `most` allows."""
    steps = np.diff(x)
    half = steps.min() / 2 if len(steps) else 0.5
    low, high = clipped(window, (x[0] - half, x[-1] + half))
    first, last = nearest(x, np.array([low, high]))
    count = round((x[last] - x[first]) / (2 * half)) + 1
    return (x[first] - half, x[last] + half), min(count, most) if np.allclose(steps, 2 * half) else most
