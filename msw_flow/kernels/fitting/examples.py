"""Choosing the peaks that the shape is learned from, and the bins around them."""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.fitting.bins import Bins
from msw_flow.kernels.fitting.floor import middle
from msw_flow.kernels.fitting.shapes import CENTRE, GRID, WIDTH, Shape, render
from msw_flow.kernels.jit import Flags, Floats, Ints

NEIGHBOUR_DOUBT = 0.2  # The relative error of peaks that are no examples, and so are not fitted yet.

# All are tuned on simulated and real spectra. Distances are in widths.
_FEWEST = 3  # With fewer examples, a pair could not be told from the shape.
_MOST = 12  # Of the strongest peaks, and again of the strongest narrow ones,
_POOL = 60  # among this many.
_NARROW_SHARE = 0.35
_WIDE = 1.15  # Over the narrow ones. A neighbour a quarter as high adds about a fifth.
_LEAST_SNR = 8.0
_ISOLATED = 1.8
# The measured areas of a crowd are cut short, so that its peaks pass for the narrowest. Where only
# this share of the peaks has this much room, they alone are taken.
_OPEN_SHARE = 0.15
_IN_THE_OPEN = 3.0
_SLIGHT = 0.05  # A neighbour lower than this share of a peak does not disturb it.
_WINDOW = 4.5
_BREADTH_ERROR = 4.0  # Over the S/N. A weak peak can be narrow by chance.
_LONGEST_TAILS = Shape(1 / (1 + 4 * GRID**2))


class Examples(NamedTuple):
    rows: Ints  # Among the peaks.
    narrow: Flags  # Whether it is among the narrowest, and so is hardly a pair.
    wide: Flags  # Whether it is wide enough to be a pair whose sum happens to have the shape.
    # The bins around each, as rows of equal length:
    bin: Ints
    used: Flags


def _room(peaks: Floats) -> tuple[Floats, Floats]:
    """How many widths to the left and to the right of each peak the next one that matters lies."""
    centre, width, height = peaks.T
    left = np.full(len(peaks), np.inf)
    right = np.full(len(peaks), np.inf)
    for step in (3, 2, 1):
        gap = centre[step:] - centre[:-step]
        np.copyto(left[step:], gap, where=height[:-step] > _SLIGHT * height[step:])
        np.copyto(right[:-step], gap, where=height[step:] > _SLIGHT * height[:-step])
    return left / width, right / width


def _is_whole(bins: Bins, peaks: Floats) -> Flags:
    """Whether neither an end of the axis nor saturation cuts a peak off."""
    centre, width, _ = peaks.T
    first, end = bins.x.searchsorted([centre - width, centre + width])
    clipped = bins.clipped.nonzero()[0]
    inside = (first > 0) & (end < len(bins.x)) & (end - first >= 3)
    return inside & (clipped.searchsorted(first) == clipped.searchsorted(end))


def _relative_breadth(bins: Bins, centre: Floats, breadth: Floats) -> Floats:
    """Over a smooth trend. `auto`'s own would not do, since it widens where a few pairs stand together."""
    summary = bins.summary
    along = summary.mz.searchsorted(centre) / len(summary.mz) - 0.5
    terms = along[:, None] ** np.arange(3)
    trend = np.log(np.interp(centre, summary.mz, summary.fwhm))
    smooth = terms @ np.linalg.solve(terms.T @ terms + 1e-6 * np.eye(3), terms.T @ trend)
    return breadth / np.exp(smooth)


def choose_examples(bins: Bins, peaks: Floats, breadth: Floats) -> Examples | None:
    """Of `peaks` in ascending order, whose `breadth` is their area over their height. None if too few."""
    centre, _, height = peaks.T
    left, right = _room(peaks)
    noise = bins.noise_at(centre)
    # A peak on the tail of a far taller one is no good example, and how long tails are is not known yet.
    tails = render(centre, np.zeros(len(peaks)), _LONGEST_TAILS, peaks, noise) - height
    snr = height / (noise + NEIGHBOUR_DOUBT * np.maximum(tails, 0))
    room = np.minimum(left, right) * ((snr >= _LEAST_SNR) & (breadth > 0) & _is_whole(bins, peaks))
    in_the_open = room >= _IN_THE_OPEN
    is_crowd = 2 * _FEWEST <= in_the_open.sum() < _OPEN_SHARE * (snr >= _LEAST_SNR / 2).sum()
    pool = (in_the_open if is_crowd else room >= _ISOLATED).nonzero()[0]
    if len(pool) < _FEWEST:
        return None
    pool = pool[(-snr[pool]).argsort(kind="stable")[:_POOL]]
    relative = _relative_breadth(bins, centre[pool], breadth[pool])
    at_most = relative * (1 + _BREADTH_ERROR / snr[pool])
    narrow = at_most.argsort(kind="stable").argsort() < max(_NARROW_SHARE * len(pool), _FEWEST)
    wide = ~narrow & (relative > _WIDE * middle(relative[narrow]))
    chosen = (np.arange(len(pool)) < _MOST) | (narrow & (narrow.cumsum() <= _MOST))
    rows = pool[chosen]

    def edge(side: int, room: Floats) -> Ints:
        radius = (room[rows] - _ISOLATED).clip(1.0, _WINDOW)
        return bins.x.searchsorted(peaks[rows, CENTRE] + side * radius * peaks[rows, WIDTH])

    first, end = edge(-1, left)[:, None], edge(1, right)[:, None]
    index = first + np.arange((end - first).max())
    inside = np.minimum(index, end - 1)
    return Examples(rows, narrow[chosen], wide[chosen], inside, (index < end) & ~bins.clipped[inside])
