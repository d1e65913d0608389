"""Clusters of overlapping peaks, and the groups in which they are fitted.

A short cluster is one group. A long one is cut into pieces, so that time grows only with its
length. Each piece is fitted with a margin of its neighbours, whose results are not kept.
"""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.bisection import place_among
from msw_flow.kernels.fitting.shapes import CENTRE, WIDTH, Shape
from msw_flow.kernels.jit import Flags, Floats, Ints, inline, kernel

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


@inline
def _window(peaks: Floats, low: Floats, high: Floats, first: int, end: int) -> tuple[float, float]:
    """The m/z range of a group. It ends where the next peak begins or, inside a cluster, halfway to it."""
    left = np.inf
    right = -np.inf
    for k in range(first, end):
        left = min(left, low[k] - _OPEN_GROUND * peaks[k, WIDTH])
        right = max(right, high[k] + _OPEN_GROUND * peaks[k, WIDTH])
    if first > 0:
        halfway = (peaks[first - 1, CENTRE] + peaks[first, CENTRE]) / 2
        left = max(left, min(high[first - 1], max(halfway, low[first])))
    if end < len(peaks):
        halfway = (peaks[end - 1, CENTRE] + peaks[end, CENTRE]) / 2
        right = min(right, max(low[end], min(halfway, high[end - 1])))
    return left, right


@kernel
def _fill(
    x: Floats, peaks: Floats, low: Floats, high: Floats, bounds: Ints, wanted: Flags, out: Layout
) -> int:
    """Cluster `c` has the peaks `bounds[c]:bounds[c + 1]`. Returns the number of groups."""
    g = 0
    for c in range(len(bounds) - 1):
        size = bounds[c + 1] - bounds[c]
        pieces = 1 if size <= _PIECE + _MARGIN else -(-size // _PIECE)
        for piece in range(pieces):
            head = bounds[c] + (piece * size + pieces - 1) // pieces
            end = bounds[c] + ((piece + 1) * size + pieces - 1) // pieces
            is_wanted = False
            for k in range(head, end):
                is_wanted |= wanted[k]
            if not is_wanted:
                continue
            lowest = max(head - _MARGIN, bounds[c])
            beyond = min(end + _MARGIN, bounds[c + 1])
            for k in range(lowest, beyond):
                out.members[out.starts[g] + k - lowest] = k
                out.kept[out.starts[g] + k - lowest] = head <= k < end
            out.starts[g + 1] = out.starts[g] + beyond - lowest
            left, right = _window(peaks, low, high, lowest, beyond)
            out.first[g] = min(place_among(x, left), len(x) - 1)
            out.end[g] = max(place_among(x, right), out.first[g] + 1)
            g += 1
    return g


def lay_out(x: Floats, shape: Shape, peaks: Floats, wanted: Flags) -> Layout:
    """The groups that hold a `wanted` peak, for bins at `x` and peaks in ascending order."""
    low, high = _extents(shape, peaks)
    cluster = number_clusters(low, high)
    bounds = cluster.searchsorted(np.arange(cluster[-1] + 2))
    room = 2 * len(peaks) + 1  # No piece is smaller than its two margins.
    members, starts, first, end = np.zeros((4, room), np.int64)
    out = Layout(members, np.empty(room, bool), starts, first, end)
    groups = _fill(x, np.ascontiguousarray(peaks), low, high, bounds, wanted, out)
    used = slice(starts[groups])
    return Layout(members[used], out.kept[used], starts[: groups + 1], first[:groups], end[:groups])
