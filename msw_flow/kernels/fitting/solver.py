"""Weighted least squares for groups of a few peaks each, by Gauss-Newton steps.

A group's parameters are three for the correction of the baseline, a parabola, and then three for
each peak: its centre in widths, the logarithm of its width, and its height.
"""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.fitting.bins import Bins
from msw_flow.kernels.fitting.shapes import CENTRE, HEIGHT, WIDTH, Shape, in_bin
from msw_flow.kernels.jit import Floats, Ints, inline, kernel

AREA = 3  # The column of errors after those of a peak.

_STEPS = 25
_SETTLED = 0.3  # A step that would lower chi-squared by less than this is the last.
_LONGEST_STEP = 0.3  # For a centre in widths, and for the logarithm of a width.
_LEAST_KEPT = 0.2  # No step takes a height below this share of what it was, so it stays positive.
_CENTRE_STIFFNESS = 4.0  # As a prior of half a width, for peaks that the data say little about.
_WIDTH_DEGREES = 4.0  # Widths follow Student's t around their trend, since a few are far from it.
# A peak is adjusted down to this share of its height, within these widths, and a little further
# to let it move. The rest of its tails stays as it was until the next sweep.
_SPAN_LEVEL = 0.002
_LONGEST_SPAN = 3.5
_SPAN_SLACK = 0.6


class Groups(NamedTuple):
    """Group `g` has the members `starts[g]:starts[g + 1]`, and is fitted to the bins `first[g]:end[g]`."""

    starts: Ints
    first: Ints
    end: Ints
    baseline_error: Floats
    # The rest have a row for each member.
    subtracted: Floats  # The peak as the residual lacks it.
    guess: Floats
    usual_width: Floats
    width_scatter: Floats  # Relative.


class Solution(NamedTuple):
    peaks: Floats  # For each member.
    errors: Floats  # Standard errors: of its centre in widths, and relative ones of the rest.
    cost: Floats  # For each group: chi-squared, with the priors' penalties.
    residual: Floats  # The bins of one group after another.
    owner: Ints  # For each of those bins, the nearest member, or -1 if none is near.


@inline
def _dot(a: Floats, b: Floats) -> float:
    even = odd = 0.0  # Two sums, so that the processor need not wait for each addition.
    for i in range(0, len(a) - 1, 2):
        even += a[i] * b[i]
        odd += a[i + 1] * b[i + 1]
    return even + odd + (a[-1] * b[-1] if len(a) % 2 else 0.0)


@inline
def _factorise(matrix: Floats, size: int) -> None:
    """Replace the lower triangle with its Cholesky factor. A parameter that others imply is held still."""
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = rest / matrix[j, j]
            else:
                matrix[i, i] = np.sqrt(max(rest, 1e-12 * matrix[i, i], 1e-200))


@inline
def _forward(factor: Floats, vector: Floats, first: int, size: int) -> float:
    """Solve with the lower `factor` in place, for a vector that is 0 before `first`. Gives its square."""
    square = 0.0
    for i in range(first, size):
        rest = vector[i]
        for k in range(first, i):
            rest -= factor[i, k] * vector[k]
        vector[i] = rest / factor[i, i]
        square += vector[i] ** 2
    return square


@inline
def _backward(factor: Floats, vector: Floats, size: int) -> None:
    for i in range(size - 1, -1, -1):
        vector[i] /= factor[i, i]
        for k in range(i):
            vector[k] -= factor[i, k] * vector[i]


@inline
def _errors(factor: Floats, vector: Floats, size: int, peaks: Floats, errors: Floats) -> None:
    for k in range(len(peaks)):
        at = 3 + 3 * k
        for column in range(AREA + 1):
            for i in range(at, size):
                vector[i] = 0.0
            vector[at + CENTRE] = column == CENTRE
            vector[at + WIDTH] = column in (WIDTH, AREA)
            vector[at + HEIGHT] = (column in (HEIGHT, AREA)) / peaks[k, HEIGHT]
            errors[k, column] = np.sqrt(_forward(factor, vector, at, size))


@inline
def _step_share(step: Floats, peaks: Floats) -> float:
    """How much of a step keeps all centres and widths within their longest step."""
    longest = _LONGEST_STEP
    for k in range(len(peaks)):
        longest = max(longest, abs(step[3 + 3 * k + CENTRE]), abs(step[3 + 3 * k + WIDTH]))
    return _LONGEST_STEP / longest


@inline
def _advance(before: Floats, step: Floats, share: float, peaks: Floats) -> None:
    for k in range(len(peaks)):
        at = 3 + 3 * k
        height = before[k, HEIGHT]
        peaks[k, CENTRE] = before[k, CENTRE] + share * step[at + CENTRE] * before[k, WIDTH]
        peaks[k, WIDTH] = before[k, WIDTH] * np.exp(share * step[at + WIDTH])
        peaks[k, HEIGHT] = max(height + share * step[at + HEIGHT], _LEAST_KEPT * height)


@kernel
def _solve(
    x: Floats,
    spread: Floats,
    residual: Floats,
    root: Floats,
    values: Floats,
    groups: Groups,
    spans: Ints,
    work: tuple[Floats, Floats, Floats, Floats, Ints],
    out: Solution,
) -> None:
    columns, matrix, vectors, earlier, ranges = work
    step, level, earlier_level, scratch = vectors[0], vectors[1], vectors[2], vectors[3]
    done = 0
    for g in range(len(groups.first)):
        first, end = groups.first[g], groups.end[g]
        start, stop = groups.starts[g], groups.starts[g + 1]
        bins = end - first
        size = 3 + 3 * (stop - start)
        peaks = out.peaks[start:stop]
        target, left = columns[size], columns[size + 1]
        middle = (x[first] + x[end - 1]) / 2
        radius = max(x[end - 1] - middle, 1e-200)
        for i in range(bins):
            along = (x[first + i] - middle) / radius
            columns[0, i] = root[first + i]
            columns[1, i] = root[first + i] * along
            columns[2, i] = root[first + i] * (2 * along**2 - 1)
            target[i] = root[first + i] * residual[first + i]
        for p in range(size):
            member = start + (p - 3) // 3
            ranges[p, 0] = 0 if p < 3 else max(spans[0, member] - first, 0)
            ranges[p, 1] = bins if p < 3 else min(spans[1, member] - first, bins)
            level[p] = 0.0
        for k in range(stop - start):
            centre, width, height = groups.subtracted[start + k]
            for i in range(ranges[3 + 3 * k, 0], ranges[3 + 3 * k, 1]):
                value = in_bin(values, (x[first + i] - centre) / width, spread[first + i] / width)[0]
                target[i] += root[first + i] * height * value

        lowest = np.inf
        share = 1.0
        for attempt in range(_STEPS):
            for i in range(bins):
                left[i] = target[i] - level[0] * columns[0, i] - level[1] * columns[1, i]
                left[i] -= level[2] * columns[2, i]
            stiffness = groups.baseline_error[g] ** -2
            cost = stiffness * (level[0] ** 2 + level[1] ** 2 + level[2] ** 2)
            for k in range(stop - start):
                at = 3 + 3 * k
                scale = 1 / peaks[k, WIDTH]
                for i in range(ranges[at, 0], ranges[at, 1]):
                    u = (x[first + i] - peaks[k, CENTRE]) * scale
                    value, slope = in_bin(values, u, spread[first + i] * scale)
                    slope *= -root[first + i] * peaks[k, HEIGHT]
                    columns[at + CENTRE, i] = slope
                    columns[at + WIDTH, i] = slope * u
                    columns[at + HEIGHT, i] = root[first + i] * value
                    left[i] -= root[first + i] * value * peaks[k, HEIGHT]
                off = np.log(peaks[k, WIDTH] / groups.usual_width[start + k])
                scatter = _WIDTH_DEGREES * groups.width_scatter[start + k] ** 2
                cost += (_WIDTH_DEGREES + 1) * np.log(1 + off**2 / scatter)
                scratch[at] = off
                scratch[at + 1] = (_WIDTH_DEGREES + 1) / (scatter + off**2)
            cost += _dot(left[:bins], left[:bins])

            settled = attempt == _STEPS - 1
            if cost < lowest or attempt == 0:
                lowest = cost
                for p in range(size):
                    low, high = ranges[p, 0], ranges[p, 1]
                    step[p] = _dot(columns[p, low:high], left[low:high])
                    for q in range(p + 1):
                        a, b = max(low, ranges[q, 0]), min(high, ranges[q, 1])
                        matrix[p, q] = _dot(columns[p, a:b], columns[q, a:b]) if a < b else 0.0
                for p in range(3):
                    matrix[p, p] += stiffness
                    step[p] -= stiffness * level[p]
                    earlier_level[p] = level[p]
                for k in range(stop - start):
                    at = 3 + 3 * k
                    matrix[at + CENTRE, at + CENTRE] += _CENTRE_STIFFNESS
                    matrix[at + WIDTH, at + WIDTH] += scratch[at + 1]
                    step[at + WIDTH] -= scratch[at + 1] * scratch[at]
                    for column in range(3):
                        earlier[k, column] = peaks[k, column]
                for i in range(bins):
                    out.residual[done + i] = left[i]
                _factorise(matrix, size)
                gain = _forward(matrix, step, 0, size)
                _backward(matrix, step, size)
                share = _step_share(step, peaks)
                settled |= gain < _SETTLED * max(1.0, cost / bins)
            else:
                share /= 3
                settled |= share < 0.01
            _advance(earlier, step, share, peaks)
            for p in range(3):
                level[p] = earlier_level[p] + share * step[p]
            if settled:
                break

        out.cost[g] = lowest
        _errors(matrix, scratch, size, peaks, out.errors[start:stop])
        for i in range(bins):
            nearest = 1.5
            for k in range(stop - start):
                distance = abs(x[first + i] - peaks[k, CENTRE])
                if distance < nearest * peaks[k, WIDTH]:
                    nearest = distance / peaks[k, WIDTH]
                    out.owner[done + i] = start + k
        done += bins


def solve(bins: Bins, residual: Floats, root: Floats, shape: Shape, groups: Groups) -> Solution:
    """Fit each group on its own to the `residual`, weighted by the square of `root`."""
    lengths = groups.end - groups.first
    centre = groups.guess[:, CENTRE]
    width = np.maximum(groups.guess[:, WIDTH], groups.subtracted[:, WIDTH])
    left, right = np.minimum(shape.reach(np.array(_SPAN_LEVEL)), _LONGEST_SPAN) + _SPAN_SLACK
    spans = np.searchsorted(bins.x, [centre - left * width, centre + right * width])
    size = 3 + 3 * np.diff(groups.starts).max(initial=0)
    work = (
        np.empty((size + 2, lengths.max(initial=0))),
        np.empty((size, size)),
        np.empty((4, size)),
        np.empty((size, 3)),
        np.empty((size, 2), np.int64),
    )
    out = Solution(
        groups.guess.copy(),
        np.empty((len(groups.guess), AREA + 1)),
        np.empty(len(lengths)),
        np.empty(lengths.sum()),
        np.full(lengths.sum(), -1),
    )
    _solve(bins.x, bins.spread, residual, root, shape.values, groups, spans, work, out)
    return out
