"""Weighted least squares for groups of a few peaks each, by Gauss-Newton steps.

A group's parameters are three for a correction of the baseline, and then three for each peak: its
centre in widths, the logarithm of its width, and its height.
"""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.fitting.cholesky import backward, factorise, forward
from msw_flow.kernels.fitting.shapes import CENTRE, HEIGHT, WIDTH, Shape, in_bin
from msw_flow.kernels.jit import Floats, Ints, inline, kernel

AREA = 3  # The column of errors after those of a peak.
WIDTH_DEGREES = 4.0  # Widths follow Student's t around their trend, since a few are far from it.
BEND = 0.2  # How far the baseline may bend, beside how far it may shift or tilt.
NEAR = 1.5  # A peak's fit is judged by the bins within this many widths.

_BASELINE_TERMS = 3
_STEPS = 30
_HELD = 1e30  # The stiffness of a parameter that is not to move.
_SETTLED = 1.0  # A step that would lower chi-squared by less than this is the last.
_LONGEST_STEP = 0.3  # For a centre in widths, and for the logarithm of a width.
_LEAST_KEPT = 0.2  # No step takes a height below this share of what it was, so it stays positive.
# A peak is adjusted down to this share of its height, within these widths, and a little further
# to let it move. The rest of its tails stays as it was until the next sweep.
_SPAN_LEVEL = 0.002
_LONGEST_SPAN = 3.5
_SPAN_SLACK = 0.5


class Data(NamedTuple):
    """What is fitted, for each bin of the spectrum."""

    x: Floats
    spread: Floats
    residual: Floats  # Less the baseline and all peaks.
    root: Floats  # One over the standard deviation.


class Members(NamedTuple):
    """The peaks of one group after another."""

    subtracted: Floats  # The peak as the residual lacks it.
    guess: Floats
    anchor: Floats  # Where its centre is expected,
    anchor_error: Floats  # and to within how many widths.
    usual_width: Floats
    width_scatter: Floats  # Relative.


class Groups(NamedTuple):
    """Group `g` has the members `starts[g]:starts[g + 1]`, and is fitted to the bins `first[g]:end[g]`."""

    starts: Ints
    first: Ints
    end: Ints
    baseline_error: Floats
    members: Members


class Solution(NamedTuple):
    peaks: Floats  # For each member.
    errors: Floats  # Standard errors: of its centre in widths, and relative ones of the rest.
    chi2: Floats  # Of the bins that are nearest to it,
    bins: Floats  # and their number.
    cost: Floats  # For each group: chi-squared, with the priors' penalties.
    bin: Ints  # The bins of one group after another,
    residual: Floats  # their residuals in standard deviations,
    owner: Ints  # and the nearest member, or -1 if none is near.


@inline
def _product(rows: Floats, p: int, q: int, first: int, end: int) -> float:
    even = odd = 0.0  # Two sums, so that the processor need not wait for each addition.
    for i in range(first, end - 1, 2):
        even += rows[p, i] * rows[q, i]
        odd += rows[p, i + 1] * rows[q, i + 1]
    if end > first and (end - first) % 2:
        even += rows[p, end - 1] * rows[q, end - 1]
    return even + odd


@inline
def _begin(data: Data, values: Floats, groups: Groups, g: int, spans: Ints, rows: Floats, acts: Ints) -> None:
    """Write the baseline's rows, the bins that each parameter acts on, and the group's own signal.

    That signal goes to the last of `rows`. Everything is in standard deviations.
    """
    first, end, start = groups.first[g], groups.end[g], groups.starts[g]
    middle = (data.x[first] + data.x[end - 1]) / 2
    radius = max(data.x[end - 1] - middle, 1e-300)
    for i in range(end - first):
        root = data.root[first + i]
        along = (data.x[first + i] - middle) / radius
        rows[0, i] = root
        rows[1, i] = root * along
        rows[2, i] = root * BEND * (2 * along**2 - 1)
        rows[-1, i] = root * data.residual[first + i]
    for p in range(_BASELINE_TERMS):
        acts[p, 0] = 0
        acts[p, 1] = end - first
    peaks = groups.members.subtracted
    for k in range(start, groups.starts[g + 1]):
        low, high = max(spans[0, k], first), min(spans[1, k], end)
        for column in range(3):
            acts[_BASELINE_TERMS + 3 * (k - start) + column, 0] = low - first
            acts[_BASELINE_TERMS + 3 * (k - start) + column, 1] = high - first
        scale = 1 / peaks[k, WIDTH]
        for i in range(low, high):
            value = in_bin(values, (data.x[i] - peaks[k, CENTRE]) * scale, data.spread[i] * scale)[0]
            rows[-1, i - first] += data.root[i] * peaks[k, HEIGHT] * value


@inline
def _linearise(
    data: Data, values: Floats, first: int, peak: Floats, at: int, rows: Floats, acts: Ints
) -> None:
    """Write the derivatives of the peak whose parameters start `at`, and take it from the residual's row."""
    scale = 1 / peak[WIDTH]
    for i in range(acts[at, 0], acts[at, 1]):
        root = data.root[first + i]
        u = (data.x[first + i] - peak[CENTRE]) * scale
        value, slope = in_bin(values, u, data.spread[first + i] * scale)
        slope *= -root * peak[HEIGHT]
        rows[at + CENTRE, i] = slope
        rows[at + WIDTH, i] = slope * u
        rows[at + HEIGHT, i] = root * value
        rows[-2, i] -= root * value * peak[HEIGHT]


@inline
def _penalty(members: Members, k: int, peak: Floats, at: int, off: Floats, stiffness: Floats) -> float:
    """What member `k`'s priors add to the cost. Writes how far it is `off` them, and their `stiffness`."""
    off[at + CENTRE] = (peak[CENTRE] - members.anchor[k]) / members.guess[k, WIDTH]
    stiffness[at + CENTRE] = 1 / members.anchor_error[k] ** 2
    off[at + WIDTH] = np.log(peak[WIDTH] / members.usual_width[k])
    scatter = WIDTH_DEGREES * members.width_scatter[k] ** 2
    stiffness[at + WIDTH] = (WIDTH_DEGREES + 1) / (scatter + off[at + WIDTH] ** 2)
    off[at + HEIGHT] = stiffness[at + HEIGHT] = 0.0
    of_width = (WIDTH_DEGREES + 1) * np.log(1 + off[at + WIDTH] ** 2 / scatter)
    return stiffness[at + CENTRE] * off[at + CENTRE] ** 2 + of_width


@inline
def _find_step(
    rows: Floats, acts: Ints, off: Floats, stiffness: Floats, size: int, factor: Floats, step: Floats
) -> float:
    """Solve the normal equations. Returns by how much the step would lower the cost."""
    for p in range(size):
        low, high = acts[p, 0], acts[p, 1]
        step[p] = _product(rows, p, len(rows) - 2, low, high) - stiffness[p] * off[p]
        for q in range(p + 1):
            factor[p, q] = _product(rows, p, q, max(low, acts[q, 0]), min(high, acts[q, 1]))
        factor[p, p] += stiffness[p]
    factorise(factor, size)
    gain = forward(factor, step, 0, size)
    backward(factor, step, size)
    return gain


@inline
def _step_share(step: Floats, size: int) -> float:
    """How much of a step keeps all centres and widths within their longest step."""
    longest = _LONGEST_STEP
    for at in range(_BASELINE_TERMS, size, 3):
        longest = max(longest, abs(step[at + CENTRE]), abs(step[at + WIDTH]))
    return _LONGEST_STEP / longest


@inline
def _advance(best: Floats, step: Floats, share: float, size: int, now: Floats) -> None:
    for p in range(_BASELINE_TERMS):
        now[p] = best[p] + share * step[p]
    for at in range(_BASELINE_TERMS, size, 3):
        height = best[at + HEIGHT]
        now[at + CENTRE] = best[at + CENTRE] + share * step[at + CENTRE] * best[at + WIDTH]
        now[at + WIDTH] = best[at + WIDTH] * np.exp(share * step[at + WIDTH])
        now[at + HEIGHT] = max(height + share * step[at + HEIGHT], _LEAST_KEPT * height)


@inline
def _report(now: Floats, factor: Floats, size: int, vector: Floats, start: int, out: Solution) -> None:
    """Write the members' parameters and errors."""
    for at in range(_BASELINE_TERMS, size, 3):
        k = start + (at - _BASELINE_TERMS) // 3
        for column in range(3):
            out.peaks[k, column] = now[at + column]
        for column in range(AREA + 1):
            for i in range(at, size):
                vector[i] = 0.0
            vector[at + CENTRE] = column == CENTRE
            vector[at + WIDTH] = (column == WIDTH) | (column == AREA)
            vector[at + HEIGHT] = ((column == HEIGHT) | (column == AREA)) / now[at + HEIGHT]
            out.errors[k, column] = np.sqrt(forward(factor, vector, at, size))


@inline
def _share_bins(data: Data, groups: Groups, g: int, done: int, out: Solution) -> None:
    """Give each bin of the group that has weight to the nearest member."""
    for i in range(groups.first[g], groups.end[g]):
        nearest = NEAR if data.root[i] > 0 else 0.0
        owner = -1
        for k in range(groups.starts[g], groups.starts[g + 1]):
            distance = abs(data.x[i] - out.peaks[k, CENTRE])
            if distance < nearest * out.peaks[k, WIDTH]:
                nearest = distance / out.peaks[k, WIDTH]
                owner = k
        place = done + i - groups.first[g]
        out.bin[place] = i
        out.owner[place] = owner
        if owner >= 0:
            out.chi2[owner] += out.residual[place] ** 2
            out.bins[owner] += 1


@kernel
def _solve(
    data: Data,
    values: Floats,
    groups: Groups,
    spans: Ints,
    held_steps: int,
    work: tuple[Floats, Ints, Floats, Floats],
    out: Solution,
) -> None:
    rows, acts, factor, vectors = work
    now, best, step, off, stiffness = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    done = 0
    for g in range(len(groups.first)):
        start = groups.starts[g]
        bins = groups.end[g] - groups.first[g]
        size = _BASELINE_TERMS + 3 * (groups.starts[g + 1] - start)
        _begin(data, values, groups, g, spans, rows, acts)
        for p in range(size):
            k, column = divmod(p - _BASELINE_TERMS, 3)
            now[p] = groups.members.guess[start + k, column] if k >= 0 else 0.0

        share = 1.0
        for attempt in range(_STEPS):
            for i in range(bins):
                rows[-2, i] = rows[-1, i] - now[0] * rows[0, i] - now[1] * rows[1, i] - now[2] * rows[2, i]
            cost = 0.0
            for p in range(_BASELINE_TERMS):
                off[p] = now[p]
                stiffness[p] = 1 / groups.baseline_error[g] ** 2
                cost += stiffness[p] * off[p] ** 2
            for at in range(_BASELINE_TERMS, size, 3):
                peak = now[at : at + 3]
                _linearise(data, values, groups.first[g], peak, at, rows, acts)
                cost += _penalty(
                    groups.members, start + (at - _BASELINE_TERMS) // 3, peak, at, off, stiffness
                )
            cost += _product(rows, len(rows) - 2, len(rows) - 2, 0, bins)

            if attempt == 0 or cost < out.cost[g]:
                out.cost[g] = cost
                for p in range(size):
                    best[p] = now[p]
                for i in range(bins):
                    out.residual[done + i] = rows[-2, i]
                for at in range(_BASELINE_TERMS, size if attempt < held_steps else 0, 3):
                    off[at + WIDTH] = 0.0
                    stiffness[at + WIDTH] = _HELD
                gain = _find_step(rows, acts, off, stiffness, size, factor, step)
                share = _step_share(step, size)
                settled = gain < _SETTLED * max(1.0, cost / bins)
            else:  # The step overshot.
                share /= 3
                settled = share < 0.01
            _advance(best, step, share, size, now)
            if settled and attempt >= held_steps:
                break

        _report(now, factor, size, step, start, out)
        _share_bins(data, groups, g, done, out)
        done += bins


def solve(data: Data, shape: Shape, groups: Groups, held_steps: int = 0) -> Solution:
    """Fit each group on its own. Widths stay as guessed during the first `held_steps`."""
    centre, width, _ = groups.members.guess.T
    width = np.maximum(width, groups.members.subtracted[:, WIDTH])
    left, right = (min(reach, _LONGEST_SPAN) + _SPAN_SLACK for reach in shape.reach(_SPAN_LEVEL))
    spans = data.x.searchsorted([centre - left * width, centre + right * width])
    lengths = groups.end - groups.first
    total = lengths.sum()
    count = len(centre)
    size = _BASELINE_TERMS + 3 * (groups.starts[1:] - groups.starts[:-1]).max()
    work = (
        np.empty((size + 2, lengths.max())),
        np.empty((size, 2), np.int64),
        np.empty((size, size)),
        np.empty((5, size)),
    )
    out = Solution(
        peaks=np.empty((count, 3)),
        errors=np.empty((count, AREA + 1)),
        chi2=np.zeros(count),
        bins=np.zeros(count),
        cost=np.empty(len(lengths)),
        bin=np.empty(total, np.int64),
        residual=np.empty(total),
        owner=np.empty(total, np.int64),
    )
    _solve(data, shape.values, groups, spans, held_steps, work, out)
    return out
