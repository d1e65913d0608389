"""Fitting all the peaks of a spectrum with a known shape, in a few sweeps over their groups.

A sweep fits each group to what all other peaks leave of the spectrum. The first lets widths be
nearly free, and shows their trend. Later ones hold them to it, drop peaks that add nothing, add
hidden ones, and return only to the groups in which something has changed.
"""

from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from msw_flow.kernels.fitting.bins import Bins, baseline_under
from msw_flow.kernels.fitting.clusters import Layout, lay_out, ranges
from msw_flow.kernels.fitting.hidden import Found, find_hidden, misfit_by_member
from msw_flow.kernels.fitting.learning import Learned
from msw_flow.kernels.fitting.shapes import CENTRE, HEIGHT, WIDTH
from msw_flow.kernels.fitting.solver import AREA, Groups, Solution, solve
from msw_flow.kernels.fitting.widths import fit_trend, loose_trend
from msw_flow.kernels.jit import Flags, Floats, Ints

TWINS = 0.3  # Peaks closer than this many widths are one.

_SWEEPS = 4  # At most, after the first.
_MOVED = 3.0  # A height that changed by this many errors unsettles its neighbours.
_VANISHED = 1.0  # A relative error of the height above this means that there is no peak.
_WELL_FITTED = 2.5  # A higher reduced chi-squared keeps a width out of the trend.
_BASELINE_FREEDOM = 1.0


@dataclass
class Model:
    """The peaks being fitted, in ascending order, and what their last fit has shown."""

    peaks: Floats
    row: Ints  # Of the peaks given. An added peak has the row of the one that hid it.
    added: Flags
    unsettled: Flags
    tried: Flags  # Whether no hidden peak was found beside it.
    errors: Floats  # As in `Solution`.
    # Sums over the bins that are nearest to the peak:
    bins: Floats
    chi2: Floats  # With the allowance for misfit.
    noise_chi2: Floats  # Against noise alone.
    unexplained: Floats  # Of squared residuals,
    power: Floats  # and of squared intensities above the baseline.

    def take(self, which: Ints | Flags) -> "Model":
        return Model(*(getattr(self, field.name)[which] for field in fields(self)))

    def ascending(self) -> "Model":
        centre = self.peaks[:, CENTRE]
        return self if (np.diff(centre) >= 0).all() else self.take(np.argsort(centre, kind="stable"))


def _beside(flags: Flags) -> Flags:
    return np.convolve(flags, np.ones(3))[1:-1] > 0


def _redundant(model: Model) -> Flags:
    """The peaks that have vanished, and the lower one of twins."""
    centre, width, height = model.peaks.T
    twins = np.diff(centre) < TWINS * np.minimum(width[1:], width[:-1])
    lower = height[1:] < height[:-1]
    doubled = np.append(twins & ~lower, False) | np.append(False, twins & lower)
    # Twins make each other's heights uncertain, so only the lower of such neighbours may vanish.
    doubt = np.nan_to_num(model.errors[:, HEIGHT], nan=np.inf)
    vanished = (doubt > _VANISHED) & (doubt >= np.append(doubt[1:], 0)) & (doubt > np.append(0, doubt[:-1]))
    return doubled | (vanished & ~_beside(doubled))


def _with_found(model: Model, layout: Layout, found: Found) -> Model:
    old = found.origin >= 0
    own = old & layout.kept[found.origin]
    model.peaks[layout.members[found.origin[own]]] = found.peaks[own]
    hosts = layout.members[found.host[~old]]
    count = len(model.row)
    model = model.take(np.concatenate([np.arange(count), hosts]))
    model.peaks[count:] = found.peaks[~old]
    model.added[count:] = True
    model.unsettled[hosts] = model.unsettled[count:] = True
    for k, host in enumerate(hosts.tolist(), count):  # A row stays with the taller of its peaks.
        if model.peaks[k, HEIGHT] > model.peaks[host, HEIGHT]:
            model.peaks[[k, host]] = model.peaks[[host, k]]
    return model


class Sweeper:
    """What the sweeps over one spectrum share."""

    def __init__(self, bins: Bins, learned: Learned, peaks: Floats) -> None:
        self.bins = bins
        self.shape = learned.shape
        self.noise = learned.noise
        self.trend = loose_trend(bins.summary)
        baseline, self.baseline_error = baseline_under(bins.summary, self.shape, peaks)
        self.rise = bins.y - np.interp(bins.x, bins.summary.mz, baseline)
        self.allowance = bins.envelope(peaks, self.noise.misfit) ** 2
        # Under a peak that is still missing from the model, the data show the counting noise.
        self.least_signal = (self.rise - 3 * np.sqrt(bins.variance(self.rise, self.noise.gain))).clip(0)

    def _groups(self, model: Model, layout: Layout, signal: Floats) -> Groups:
        peaks = model.peaks[layout.members]
        error = np.interp(peaks[:, CENTRE], self.bins.summary.mz, self.baseline_error)
        # In a crowd, `auto`'s baseline rests on the valleys.
        valleys = np.maximum(signal[layout.first], signal[layout.end - 1])
        error = _BASELINE_FREEDOM * np.hypot(np.maximum.reduceat(error, layout.starts[:-1]), valleys)
        return Groups(
            layout.starts, layout.first, layout.end, error, peaks, peaks, *self.trend.at(peaks[:, CENTRE])
        )

    def _record(self, model: Model, layout: Layout, solution: Solution) -> None:
        kept = layout.kept
        own = layout.members[kept]
        peaks = solution.peaks[kept]
        change = np.abs(model.peaks[own] - peaks) / peaks[:, [WIDTH, WIDTH, HEIGHT]]
        moved = np.zeros(len(model.row), bool)
        moved[own] = (change > _MOVED * solution.errors[kept, :AREA]).any(1)
        model.unsettled = _beside(moved)
        model.peaks[own] = peaks
        model.errors[own] = solution.errors[kept]
        model.chi2[own], model.bins[own] = (values[kept] for values in misfit_by_member(solution))

    def _record_quality(
        self, model: Model, layout: Layout, solution: Solution, signal: Floats, variance: Floats, root: Floats
    ) -> None:
        index = ranges(layout.first, layout.end)[0]
        owner = np.where(root[index] > 0, solution.owner + 1, 0)
        residual = solution.residual / np.maximum(root[index], 1e-300)
        for sums, terms in (
            (model.noise_chi2, residual**2 / variance[index]),
            (model.unexplained, residual**2),
            (model.power, (signal[index] + residual) ** 2),
        ):
            sums[layout.members[layout.kept]] = np.bincount(owner, terms, len(layout.kept) + 1)[1:][
                layout.kept
            ]

    def sweep(self, model: Model, *, first: bool = False, adding: bool = False) -> Model:
        bins = self.bins
        signal = bins.render(self.shape, model.peaks)
        variance = bins.variance(np.maximum(signal, self.least_signal), self.noise.gain)
        root = 1 / np.sqrt(variance + self.allowance)
        fit = partial(solve, bins, self.rise - signal, root, self.shape)
        layout = lay_out(bins.x, self.shape, model.peaks, model.unsettled)
        groups = self._groups(model, layout, signal)
        solution = fit(groups)
        self._record(model, layout, solution)
        if not first:
            self._record_quality(model, layout, solution, signal, variance, root)
        if adding:
            open_ = layout.kept & ~model.tried[layout.members]
            open_ &= ~bins.clipped[np.searchsorted(bins.x, groups.guess[:, CENTRE]).clip(0, len(bins.x) - 1)]
            found, in_vain = find_hidden(bins.x, root, groups, solution, open_, self.noise.misfit, fit)
            model.tried[layout.members[in_vain]] = True
            if len(found.origin):
                model = _with_found(model, layout, found)
        return model.ascending()


def fit_all(bins: Bins, learned: Learned, peaks: Floats, add_hidden: bool) -> Model:
    """Fit `peaks`, which ascend. Those that the fit has no use for are not in the result."""
    count = len(peaks)
    sweeper = Sweeper(bins, learned, peaks)
    model = Model(
        peaks.copy(),
        np.arange(count),
        np.zeros(count, bool),
        np.ones(count, bool),
        np.zeros(count, bool),
        np.zeros((count, AREA + 1)),
        *np.zeros((5, count)),
    )
    model = sweeper.sweep(model, first=True)
    good = model.chi2 < _WELL_FITTED * model.bins
    centre, width, _ = model.peaks[good].T
    sweeper.trend = fit_trend(bins.summary, centre, width, model.errors[good, WIDTH])
    model.unsettled[:] = True
    for done in range(1, _SWEEPS + 1):
        redundant = _redundant(model) if done > 1 else np.zeros(count, bool)
        if redundant.any():
            model.unsettled |= _beside(redundant)
            model = model.take(~redundant)
        if not model.unsettled.any():
            break
        model = sweeper.sweep(model, adding=add_hidden and done < _SWEEPS)
    return model.take(~_redundant(model)) if len(model.row) else model
