"""Adding the peaks that a detector missed under their neighbours.

Where a group's residual has a clear bump, the group is fitted again with a peak there. Any extra
peak improves a fit, and on a very strong peak the smallest flaw of the shape is significant. So a
peak is added only if it leaves nothing more to explain, and if it looks like the spectrum's others.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from msw_flow.kernels.fitting.clusters import ranges
from msw_flow.kernels.fitting.shapes import CENTRE, HEIGHT, WIDTH
from msw_flow.kernels.fitting.solver import Groups, Solution
from msw_flow.kernels.jit import Flags, Floats, Ints

# Tuned on simulated pairs, and on the replicates of real spectra.
_LEAST_BUMP = 3.0  # The z-score of three bins of the residual.
_LEAST_GAIN = 25.0  # In chi-squared. Chance gives this to about one of 100,000 peaks.
_NEAREST = 0.45  # In widths. Closer peaks cannot be told from one of another shape.
_FARTHEST = 2.5
_LEAST_SHARE = 0.02  # Of the height of the peak that hid it,
_LEAST_MISFITS = 8.0  # and as a multiple of the misfit of single peaks.
_MOST_LEFT = 4.0  # The chi-squared that is left, in standard deviations above its mean.
_ODD_WIDTH = 3.0  # In units of the scatter of widths,
_ODD_WIDTH_LIMITS = (0.1, 0.3)  # within these limits on the logarithm of the ratio.
_MOST_ADDED = 2  # To one peak at once: it may have a neighbour on each side.


class Trial(NamedTuple):
    """Groups with their solution."""

    groups: Groups
    solution: Solution
    origin: Ints  # For each member, its place among the members before any trial, or -1 if it is added.
    host: Ints  # For each group, the place in that sense of the member that may hide others.


class Found(NamedTuple):
    origin: Ints  # The members of the groups that gain a peak, as in `Trial`.
    host: Ints  # For each of them.
    peaks: Floats


def misfit_by_member(solution: Solution) -> tuple[Floats, Floats]:
    """The chi-squared of the bins that are nearest to each member, and their number."""
    size = len(solution.peaks) + 1
    owner = solution.owner + 1
    return np.bincount(owner, solution.residual**2, size)[1:], np.bincount(owner, None, size)[1:].astype(
        float
    )


def _bumps(x: Floats, root: Floats, groups: Groups, solution: Solution, open_: Flags) -> tuple[Ints, Floats]:
    """Each group's clearest bump beside an `open_` member: that member, and rows of m/z and height."""
    index, _ = ranges(groups.first, groups.end)
    z = np.convolve(solution.residual, np.full(3, 3**-0.5))[1:-1]
    at = np.flatnonzero((z > _LEAST_BUMP) & np.append(open_, False)[solution.owner] & (root[index] > 0))
    beside = solution.peaks[solution.owner[at]]
    at = at[np.abs(x[index[at]] - beside[:, CENTRE]) > _NEAREST * beside[:, WIDTH]]
    at = at[np.argsort(-z[at], kind="stable")]
    group = np.searchsorted(groups.starts, solution.owner[at], "right") - 1
    at = at[np.unique(group, return_index=True)[1]]
    return solution.owner[at], np.column_stack([x[index[at]], z[at] / root[index[at]]])


def _with_one_more(
    trial: Trial, hosts: Ints, bumps: Floats, solve: Callable[[Groups], Solution]
) -> tuple[Trial, Ints]:
    """The groups of `hosts`, each fitted with a last member at its bump, and which groups those were."""
    groups = trial.groups
    chosen = np.searchsorted(groups.starts, hosts, "right") - 1
    members, starts = ranges(groups.starts[chosen], groups.starts[chosen + 1] + 1)
    extra = starts[1:] - 1
    members[extra] = hosts
    guess = trial.solution.peaks[members]
    usual_width = groups.usual_width[members]
    host = starts[:-1] + hosts - groups.starts[chosen]
    guess[host, WIDTH] = usual_width[host]  # It has widened to cover its neighbour.
    guess[extra] = np.column_stack([bumps[:, 0], usual_width[host], bumps[:, 1]])
    subtracted = groups.subtracted[members]
    subtracted[extra, HEIGHT] = 0
    origin = trial.origin[members]
    origin[extra] = -1
    larger = Groups(
        starts,
        groups.first[chosen],
        groups.end[chosen],
        groups.baseline_error[chosen],
        subtracted,
        guess,
        usual_width,
        groups.width_scatter[members],
    )
    first_host = np.where(trial.host[chosen] < 0, origin[host], trial.host[chosen])
    return Trial(larger, solve(larger), origin, first_host), chosen


def _judge(trial: Trial, misfit: float) -> tuple[Flags, Flags]:
    """For each group, whether its added peaks look like peaks, and whether they leave only noise."""
    groups, solution = trial.groups, trial.solution
    heads = groups.starts[:-1]
    group = np.repeat(np.arange(len(heads)), np.diff(groups.starts))
    centre, width, height = solution.peaks.T
    is_host = trial.origin == trial.host[group]
    involved = is_host | (trial.origin < 0)
    host = np.flatnonzero(is_host)[group]

    order = np.lexsort((centre, group))
    gaps = np.where(np.diff(group) == 0, np.diff(centre[order]), np.inf)
    nearest = np.empty(len(centre))
    nearest[order] = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    tallest = np.maximum.reduceat(height * involved, heads)[group]
    leeway = np.clip(_ODD_WIDTH * groups.width_scatter, *_ODD_WIDTH_LIMITS)
    plausible = (
        (nearest >= _NEAREST * groups.usual_width)
        & (np.abs(centre - centre[host]) <= _FARTHEST * groups.usual_width)
        & (height >= max(_LEAST_SHARE, _LEAST_MISFITS * misfit) * tallest)
        & (np.abs(np.log(width / groups.usual_width)) <= leeway)
    )
    chi2, bins = (np.add.reduceat(values * involved, heads) for values in misfit_by_member(solution))
    return np.logical_and.reduceat(plausible | ~involved, heads), chi2 <= bins + _MOST_LEFT * np.sqrt(
        2 * bins
    )


def find_hidden(
    x: Floats,
    root: Floats,
    groups: Groups,
    solution: Solution,
    open_: Flags,
    misfit: float,
    solve: Callable[[Groups], Solution],
) -> tuple[Found, Ints]:
    """Try one `open_` member of each group as a host. Also gives the members that were tried in vain."""
    trial = Trial(groups, solution, np.arange(len(open_)), np.full(len(groups.first), -1))
    chi2, bins = misfit_by_member(solution)
    worth = np.add.reduceat(chi2 - bins + 3, groups.starts[:-1]) > _LEAST_GAIN / 3
    open_ = open_ & np.repeat(
        worth | (solution.cost > groups.end - groups.first + _LEAST_GAIN / 2), np.diff(groups.starts)
    )
    found = [Found(np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, 3)))]
    tried = np.empty(0, np.int64)
    for added in range(_MOST_ADDED):
        hosts, bumps = _bumps(x, root, trial.groups, trial.solution, open_) if open_.any() else ((), ())
        if not len(hosts):
            break
        tried = tried if added else hosts
        cost = trial.solution.cost
        trial, chosen = _with_one_more(trial, hosts, bumps, solve)
        better = cost[chosen] - trial.solution.cost >= _LEAST_GAIN
        plausible, complete = _judge(trial, misfit)
        sizes = np.diff(trial.groups.starts)
        host = np.repeat(trial.host, sizes)
        taken = np.repeat(better & plausible & complete, sizes)
        found.append(Found(trial.origin[taken], host[taken], trial.solution.peaks[taken]))
        open_ = np.repeat(better & ~complete, sizes) & ((trial.origin == host) | (trial.origin < 0))
    together = Found(*map(np.concatenate, zip(*found, strict=True)))
    return together, np.setdiff1d(tried, together.host)
