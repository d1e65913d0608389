"""Clusters of overlapping peaks, and the groups in which they are fitted.

A short cluster is one group. A long one is cut into pieces, so that time grows only with its
length. Each piece is fitted with a margin of its neighbours, whose results are not kept.
"""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.fitting.shapes import CENTRE, WIDTH, Shape
from msw_flow.kernels.jit import Flags, Floats, Ints

_TOUCHING = 0.05  # Peaks overlap if they meet above this share of their heights.
_LONGEST_EXTENT = 1.6  # In widths. Longer tails are subtracted from a neighbour, not fitted with it.
_OPEN_GROUND = 1.0  # How many widths beyond its peaks a group's window goes.
_PIECE = 6
_MARGIN = 2


class Layout(NamedTuple):
    """Group `g` fits the peaks `members[starts[g]:starts[g + 1]]` to the bins `first[g]:end[g]`."""

    members: Ints
    kept: Flags  # Whether a member belongs to the piece itself, and not to its margin.
    starts: Ints
    first: Ints
    end: Ints


def ranges(first: Ints, end: Ints) -> tuple[Ints, Ints]:
    """The integers of each range, one range after another, and where each range starts among them."""
    starts = np.concatenate([[0], np.cumsum(end - first)])
    return np.arange(starts[-1]) + np.repeat(first - starts[:-1], end - first), starts


def _extents(shape: Shape, peaks: Floats) -> tuple[Floats, Floats]:
    left, right = np.minimum(shape.extent(_TOUCHING), _LONGEST_EXTENT)
    return peaks[:, CENTRE] - left * peaks[:, WIDTH], peaks[:, CENTRE] + right * peaks[:, WIDTH]


def number_clusters(low: Floats, high: Floats) -> Ints:
    """For peaks in ascending order, each of which extends from `low` to `high`."""
    parted = np.minimum.accumulate(low[::-1])[::-1][1:] > np.maximum.accumulate(high)[:-1]
    return np.concatenate([[0], np.cumsum(parted)])[: len(low)]


def clusters_of(shape: Shape, peaks: Floats) -> Ints:
    return number_clusters(*_extents(shape, peaks))


def lay_out(x: Floats, shape: Shape, peaks: Floats, wanted: Flags) -> Layout:
    """The groups that hold a `wanted` peak, for bins at `x` and peaks in ascending order."""
    count = len(peaks)
    low, high = _extents(shape, peaks)
    cluster = number_clusters(low, high)
    bounds = np.searchsorted(cluster, np.arange(cluster[-1] + 2))
    sizes = np.diff(bounds)
    pieces = np.where(sizes <= _PIECE + _MARGIN, 1, -(-sizes // _PIECE))
    piece = (np.arange(count) - bounds[cluster]) * pieces[cluster] // sizes[cluster]
    heads = np.flatnonzero(np.concatenate([[True], (np.diff(cluster) != 0) | (np.diff(piece) != 0)]))
    ends = np.append(heads[1:], count)
    chosen = np.logical_or.reduceat(wanted, heads)
    heads, ends = heads[chosen], ends[chosen]
    lowest = np.maximum(heads - _MARGIN, bounds[cluster[heads]])
    beyond = np.minimum(ends + _MARGIN, bounds[cluster[heads] + 1])
    members, starts = ranges(lowest, beyond)
    kept = (members >= np.repeat(heads, beyond - lowest)) & (members < np.repeat(ends, beyond - lowest))

    # A window ends where the next peak begins or, inside a cluster, halfway to it.
    centre = peaks[:, CENTRE]
    halfway = (centre[1:] + centre[:-1]) / 2
    left_wall = np.concatenate([[-np.inf], np.minimum(high[:-1], np.maximum(halfway, low[1:]))])
    right_wall = np.concatenate([np.maximum(low[1:], np.minimum(halfway, high[:-1])), [np.inf]])
    ground = _OPEN_GROUND * peaks[:, WIDTH]
    left = np.maximum(np.minimum.reduceat((low - ground)[members], starts[:-1]), left_wall[lowest])
    right = np.minimum(np.maximum.reduceat((high + ground)[members], starts[:-1]), right_wall[beyond - 1])
    first = np.minimum(np.searchsorted(x, left), len(x) - 1)
    return Layout(members, kept, starts, first, np.maximum(np.searchsorted(x, right), first + 1))
