"""Adding the peaks that a detector missed under their neighbours.

Where a group's residual has a clear bump, or a peak has come out too wide, the group is fitted again
with one more peak. Any extra peak improves a fit, and on a very strong peak the smallest flaw of
the shape is significant. So a peak is added only if it leaves nothing more to explain, and if it
looks like the spectrum's others.
"""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.fitting.bins import Bins, Noise
from msw_flow.kernels.fitting.clusters import ranges
from msw_flow.kernels.fitting.shapes import CENTRE, HEIGHT, WIDTH, Shape
from msw_flow.kernels.fitting.solver import Data, Groups, Members, Solution, solve
from msw_flow.kernels.jit import Flags, Floats, Ints

# Tuned on simulated pairs, and on the replicates of real spectra. Distances are in widths.
_LEAST_BUMP = 2.5  # The z-score of three bins of the residual.
_THREE_BINS = np.full(3, 3**-0.5)
_FIRST_SHARE = 0.1  # An added peak starts at least this high, beside its host,
_FREE_ANCHOR = 0.5  # and this is how well its place is known then.
_HELD_STEPS = 4  # With free widths from the start, it may widen and take the place of its host.
_MOST_ADDED = 2  # To one host at once: it may have a neighbour on each side.

_LEAST_GAIN = 16.0  # In chi-squared. Chance gives this to about one in 1,000 peaks.
_MISFIT_FACTOR = 2.0  # Misfit is smooth and now and then large, unlike noise, so it takes more to outdo.
_CLOSE = 1.1  # A flaw of the shape mimics peaks that are nearer than this.
_CLOSE_FACTOR = 20.0  # They must gain this much more in a spectrum whose bumps are never explained.
_OWN_COUNTS = 0.3  # The share of a bump's own counting noise that its test has to allow for.
# A detector near saturation flattens the tallest peaks, and a flat top looks like two even or very
# close ones.
_NEAR_CEILING = 0.5
_EVEN = 0.45
_MERGED = 0.62
_EXACT_MISFIT = 0.001  # A true pair is told from it if single peaks fit this well,
_EXACT_WIDTH = 0.03  # and its two widths are as equal as this and their scatter allow.
_NEAREST = 0.5  # Closer peaks cannot be told from one of another shape.
_FARTHEST = 2.5
_LEAST_SHARE = 0.02  # Of the height of the host,
_LEAST_MISFITS = 12.0  # and as a multiple of the misfit of single peaks.
_MOST_LEFT = 4.0  # The chi-squared that is left, in standard deviations above its mean,
_MOST_LEFT_SHARE = 0.003  # and as a share of what was gained.
_ODD_WIDTH = 4.0  # In units of the scatter of widths.
_WIDTH_LEEWAY = (0.2, 0.45)  # The least and the most that this allows, as the logarithm of a ratio.


class Found(NamedTuple):
    """The members of the groups that gain a peak."""

    origin: Ints  # Each one's place among the members before the search, or -1 if it is added.
    host: Ints  # The place in that sense of the member that hid the others of its group.
    peaks: Floats


class _Trial(NamedTuple):
    groups: Groups
    solution: Solution
    origin: Ints
    host: Ints  # For each group.


class _Verdict(NamedTuple):
    """For each group of a trial, on its host and its added peaks."""

    plausible: Flags  # Whether they look like peaks.
    complete: Flags  # Whether they leave only noise.
    close: Flags
    like_flat_top: Flags


def _bumps(data: Data, trial: _Trial, suspect: Flags) -> tuple[Ints, Floats, Floats]:
    """Each group's clearest bump beside a `suspect` member: that member, and the bump's m/z and height."""
    members, solution = trial.groups.members, trial.solution
    widened = np.log(solution.peaks[:, WIDTH] / members.usual_width) > _ODD_WIDTH * members.width_scatter
    least = np.full(len(suspect) + 1, np.inf)  # The last is for the bins of no member.
    least[:-1][suspect] = np.where(widened[suspect], 0, _LEAST_BUMP)
    z = np.convolve(solution.residual, _THREE_BINS)[1:-1]
    at = (z > least[solution.owner]).nonzero()[0]
    beside = solution.peaks[solution.owner[at]]
    at = at[np.abs(data.x[solution.bin[at]] - beside[:, CENTRE]) > _NEAREST * beside[:, WIDTH]]
    at = at[(-z[at]).argsort(kind="stable")]
    at = at[np.unique(trial.groups.starts.searchsorted(solution.owner[at], "right"), return_index=True)[1]]
    index = solution.bin[at]
    return solution.owner[at], data.x[index], z[at] / data.root[index]


def _enlarged(trial: _Trial, hosts: Ints, mz: Floats, height: Floats) -> tuple[Groups, Ints, Ints]:
    """The groups of `hosts`, each with a last member at its bump. Also their `origin`, and their numbers."""
    groups = trial.groups
    chosen = groups.starts.searchsorted(hosts, "right") - 1
    source, starts = ranges(groups.starts[chosen], groups.starts[chosen + 1] + 1)
    extra = starts[1:] - 1
    host = starts[:-1] + hosts - groups.starts[chosen]
    source[extra] = hosts
    members = Members(*(values[source] for values in groups.members._replace(guess=trial.solution.peaks)))
    guess = members.guess
    guess[host, WIDTH] = guess[extra, WIDTH] = members.usual_width[host]  # It may have widened to cover both.
    guess[extra, CENTRE] = members.anchor[extra] = mz
    guess[extra, HEIGHT] = np.maximum(height, _FIRST_SHARE * guess[host, HEIGHT])
    members.anchor_error[extra] = members.anchor_error[host] = _FREE_ANCHOR
    members.subtracted[extra, HEIGHT] = 0
    origin = trial.origin[source]
    origin[extra] = -1
    larger = Groups(starts, groups.first[chosen], groups.end[chosen], groups.baseline_error[chosen], members)
    return larger, origin, chosen


def _judge(trial: _Trial, group: Ints, gain: Floats, misfit: float) -> _Verdict:
    """`group` is that of each member, and `gain` how far each group's cost has fallen."""
    members, solution = trial.groups.members, trial.solution
    heads = trial.groups.starts[:-1]
    centre, width, height = solution.peaks.T
    is_host = trial.origin == trial.host[group]
    involved = is_host | (trial.origin < 0)

    order = np.lexsort((centre, group))
    gaps = np.full(len(centre) + 1, np.inf)
    gaps[1:-1] = centre[order[1:]] - centre[order[:-1]]
    gaps[heads] = np.inf
    nearest = np.empty(len(centre))
    nearest[order] = np.minimum(gaps[1:], gaps[:-1])
    nearest /= np.maximum(members.usual_width, width)

    tallest = np.maximum.reduceat(height * involved, heads)[group]
    leeway = (_ODD_WIDTH * members.width_scatter).clip(*_WIDTH_LEEWAY)
    plausible = (
        (nearest >= _NEAREST)
        & (np.abs(centre - centre[is_host][group]) <= _FARTHEST * members.usual_width)
        & (height >= max(_LEAST_SHARE, _LEAST_MISFITS * misfit) * tallest)
        & (np.abs(np.log(width / members.usual_width)) <= leeway)
    )
    chi2 = np.add.reduceat(solution.chi2 * involved, heads)
    bins = np.add.reduceat(solution.bins * involved, heads)
    even = np.add.reduceat(1 * (involved & (height > _EVEN * tallest)), heads) > 1
    unequal = np.abs(np.log(width / width[is_host][group])) > _EXACT_WIDTH + 2 * members.width_scatter
    inexact = np.logical_or.reduceat(involved & unequal, heads) | (misfit > _EXACT_MISFIT)
    return _Verdict(
        plausible=np.logical_and.reduceat(plausible | ~involved, heads),
        complete=chi2 <= bins + _MOST_LEFT * np.sqrt(2 * bins) + _MOST_LEFT_SHARE * gain,
        like_flat_top=(even | np.logical_or.reduceat(involved & (nearest < _MERGED), heads)) & inexact,
        close=np.logical_or.reduceat((nearest < _CLOSE) & (trial.origin < 0), heads),
    )


class Search:
    """The search of one spectrum. It counts how often a peak explains a bump, which tells on the shape."""

    def __init__(self, bins: Bins, shape: Shape, noise: Noise, allowance: Floats) -> None:
        """`allowance` is the variance that misfit adds to each bin."""
        self.bins = bins
        self.shape = shape
        self.noise = noise
        self.allowance = allowance
        self.ceiling = bins.y.max()
        self.bumps = 0
        self.explained = 0

    def _bins_at(self, mz: Floats) -> Ints:
        return np.minimum(self.bins.x.searchsorted(mz), len(self.bins.x) - 1)

    def _skewness(self, data: Data, mz: Floats, height: Floats) -> Floats:
        """By what factor chi-squared overrates bumps that consist of a few ions."""
        at = self._bins_at(mz)
        return 1 + _OWN_COUNTS * self.noise.gain * height / self.bins.samples[at] * data.root[at] ** 2

    def run(
        self, data: Data, groups: Groups, solution: Solution, allowed: Flags
    ) -> tuple[Found | None, Ints]:
        """Try one `allowed` member of each group as a host. Also returns the members that were tried."""
        apex = self._bins_at(solution.peaks[:, CENTRE])
        least_gain = _LEAST_GAIN * (1 + _MISFIT_FACTOR * self.allowance[apex] * data.root[apex] ** 2)
        may_be_flattened = self.bins.y[apex] > _NEAR_CEILING * self.ceiling
        # How far chi-squared exceeds its mean, given three parameters to a peak.
        sizes = np.diff(groups.starts)
        of_group = solution.cost - (groups.end - groups.first) + 3 * sizes
        excess = np.maximum(of_group.repeat(sizes), solution.chi2 - solution.bins + 3)
        suspect = allowed & ~self.bins.clipped[apex] & (excess > least_gain / 2)

        tried = np.empty(0, np.int64)
        trial = _Trial(groups, solution, np.arange(len(allowed)), tried)
        found = []
        for done in range(_MOST_ADDED):
            if not suspect.any():
                break
            hosts, mz, height = _bumps(data, trial, suspect)
            if not len(hosts):
                break
            if not done:
                tried = hosts
                self.bumps += int((excess[hosts] > least_gain[hosts]).sum())
            larger, origin, chosen = _enlarged(trial, hosts, mz, height)
            cost = trial.solution.cost[chosen]
            solved = solve(data, self.shape, larger, _HELD_STEPS)
            trial = _Trial(larger, solved, origin, trial.host[chosen] if done else hosts)
            gain = cost - solved.cost
            group = np.arange(len(hosts)).repeat(np.diff(larger.starts))
            verdict = _judge(trial, group, gain, self.noise.misfit)

            merit = gain / (least_gain[trial.host] * self._skewness(data, mz, height))
            explained = (merit >= 1) & verdict.plausible & verdict.complete
            self.explained += int(explained.sum())
            unexplained = max(self.bumps - self.explained, 0) / (self.bumps + 1)
            beyond_doubt = merit >= 1 + _CLOSE_FACTOR * unexplained**2
            flat_top = may_be_flattened[trial.host] & verdict.close & verdict.like_flat_top
            taken = (explained & (beyond_doubt | ~verdict.close) & ~flat_top)[group]
            host = trial.host[group]
            if taken.any():
                found.append(Found(origin[taken], host[taken], solved.peaks[taken]))
            suspect = (beyond_doubt & ~verdict.complete & ~flat_top)[group] & (
                (origin == host) | (origin < 0)
            )
        return Found(*map(np.concatenate, zip(*found, strict=True))) if found else None, tried
