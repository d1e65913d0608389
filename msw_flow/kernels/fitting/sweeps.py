"""Fitting all the peaks of a spectrum with a known shape, in a few sweeps over their groups.

A sweep fits each group to what all other peaks leave of the spectrum. The first is a survey: it lets
widths be nearly free, and shows their trend. Later ones hold them to it, drop peaks that add
nothing, add hidden ones, and return only to the groups in which something has changed.
"""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.fitting.baseline import baseline_freedom, baseline_under
from msw_flow.kernels.fitting.bins import Bins, Noise
from msw_flow.kernels.fitting.clusters import Layout, lay_out
from msw_flow.kernels.fitting.hidden import Search
from msw_flow.kernels.fitting.learning import Learned
from msw_flow.kernels.fitting.model import Model
from msw_flow.kernels.fitting.noise import variance_slope
from msw_flow.kernels.fitting.shapes import CENTRE, HEIGHT, WIDTH
from msw_flow.kernels.fitting.solver import AREA, Data, Groups, Members, Solution, solve
from msw_flow.kernels.fitting.widths import fit_trend, loose_trend
from msw_flow.kernels.jit import Floats, Ints

# Tuned on simulated spectra, and on the replicates of real ones.
_SWEEPS = 4  # At most, after the survey.
_SURVEYED = 40  # Of more peaks, the survey takes this many from all along the axis,
_SURVEYED_STRONG = 20  # and this many of the strongest.
_WELL_FITTED = 2.5  # A higher reduced chi-squared keeps a width out of the trend.
_GAIN_MARGIN = 2.5  # The fit takes up to half of the variance out of the residuals.
_ANCHOR_ERROR = 0.15  # How far a centre is expected from the measured one, in widths,
_FREE_ANCHOR = 0.5  # and from its last place if none was measured.
_CHANGED = 0.1  # A peak that changed by this share, and by this many errors, was fitted with wrong weights.
_CHANGED_ERRORS = 5.0
_DISTURBED = 1.0  # A neighbour's change that comes to this many errors of a peak's height unsettles it.


class _Sweep(NamedTuple):
    layout: Layout
    data: Data
    groups: Groups
    solution: Solution
    # For the bins near a member:
    bin: Ints
    owner: Ints
    residual: Floats
    signal: Floats


class _Fitter:
    """What the sweeps over one spectrum share."""

    def __init__(self, bins: Bins, learned: Learned, peaks: Floats) -> None:
        self.bins = bins
        self.given = peaks
        self.shape = learned.shape
        self.noise = learned.noise
        self.trend = loose_trend(bins.summary)
        baseline, self.baseline_error = baseline_under(bins, self.shape, peaks)
        self.rise = bins.y - np.interp(bins.x, bins.summary.mz, baseline)
        self.first_signal = bins.render(self.shape, peaks)
        self.allowance = bins.envelope(peaks, self.noise.misfit) ** 2
        # Under a peak that is still missing from the model, the data show the counting noise.
        self.least_signal = np.maximum(self.rise - 3 * np.sqrt(bins.variance(self.rise, self.noise.gain)), 0)

    def _groups(self, model: Model, layout: Layout, signal: Floats) -> Groups:
        peaks = model.peaks[layout.members]
        centre = peaks[:, CENTRE]
        split = model.split[layout.members]
        anchor = np.where(split, centre, self.given[model.row[layout.members], CENTRE])
        anchor_error = np.where(split, _FREE_ANCHOR, _ANCHOR_ERROR)
        members = Members(peaks, peaks, anchor, anchor_error, *self.trend.at(centre))
        known_to = np.interp(centre, self.bins.summary.mz, self.baseline_error)
        # Peaks that have grown earn the baseline no more freedom, or it could sink under them without end.
        signal = np.minimum(signal, self.first_signal)
        valleys = np.maximum(signal[layout.first], signal[layout.end - 1])
        error = baseline_freedom(np.maximum.reduceat(known_to, layout.starts[:-1]), valleys)
        return Groups(layout.starts, layout.first, layout.end, error, members)

    def _unsettle(self, model: Model, layout: Layout, before: Floats) -> None:
        """Mark the peaks that changed much, and those on which a peak of another group did."""
        centre, width, height = model.peaks.T
        change = np.abs(model.peaks - before) / model.peaks[:, [WIDTH, WIDTH, HEIGHT]]
        model.unsettled[:] = (change > np.maximum(_CHANGED, _CHANGED_ERRORS * model.errors[:, :AREA])).any(1)
        group = np.full(len(centre), -1)
        group[layout.members[layout.kept]] = layout.starts.searchsorted(layout.kept.nonzero()[0], "right")
        amount = change.max(1) * height
        gap = centre[1:] - centre[:-1]
        tolerated = _DISTURBED * model.errors[:, HEIGHT] * height
        apart = group[1:] != group[:-1]
        model.unsettled[1:] |= apart & (amount[:-1] * self.shape(0.7 * gap / width[:-1]) > tolerated[1:])
        model.unsettled[:-1] |= apart & (amount[1:] * self.shape(-0.7 * gap / width[1:]) > tolerated[:-1])

    def sweep(self, model: Model) -> _Sweep:
        """Fit the groups that hold an unsettled peak, and put the results in `model`."""
        bins = self.bins
        signal = bins.render(self.shape, model.peaks)
        variance = bins.variance(np.maximum(signal, self.least_signal), self.noise.gain)
        data = Data(bins.x, bins.spread, self.rise - signal, 1 / np.sqrt(variance + self.allowance))
        layout = lay_out(bins.x, self.shape, model.peaks, model.unsettled)
        groups = self._groups(model, layout, signal)
        solution = solve(data, self.shape, groups)

        kept = layout.kept
        own = layout.members[kept]
        model.peaks[own] = solution.peaks[kept]
        model.errors[own] = solution.errors[kept]
        model.chi2[own] = solution.chi2[kept]
        model.bins[own] = solution.bins[kept]
        # The measured centre came from the same data, so it steadies the fit but tells nothing more.
        from_data = solution.errors[kept, CENTRE] ** -2 - groups.members.anchor_error[kept] ** -2
        model.errors[own, CENTRE] = np.maximum(from_data, _FREE_ANCHOR**-2) ** -0.5

        near = (solution.owner >= 0).nonzero()[0]
        index = solution.bin[near]
        residual = solution.residual[near] / data.root[index]
        return _Sweep(layout, data, groups, solution, index, solution.owner[near], residual, signal[index])

    def survey(self, model: Model, example_counts: float) -> None:
        """Learn the trend of the widths, and check the counting noise."""
        bins = self.bins
        snr = model.peaks[:, HEIGHT] / bins.noise_at(model.peaks[:, CENTRE])
        model.unsettled[:: max(len(snr) // _SURVEYED, 1)] = True
        model.unsettled[snr.argsort(kind="stable")[-_SURVEYED_STRONG:]] = True
        sweep = self.sweep(model)
        good = model.chi2 < _WELL_FITTED * model.bins
        centre, width, _ = model.peaks[good].T
        self.trend = fit_trend(bins.summary, centre, width, model.errors[good, WIDTH])

        # Strong examples cannot tell counting noise from a rough misfit, as in FT scans. Weak peaks can.
        gain, misfit = self.noise
        counted = np.maximum(sweep.signal, 0) / bins.samples[sweep.bin]
        most = _GAIN_MARGIN * variance_slope(sweep.residual**2, bins.roughness[sweep.bin], counted)
        if most < gain:
            self.noise = Noise(most, np.sqrt(misfit**2 + (gain - most) / example_counts))
            self.allowance = bins.envelope(model.peaks, self.noise.misfit) ** 2

    def refine(self, model: Model, search: Search | None) -> Model:
        """A sweep that keeps how well each peak fits and, given a `search`, adds hidden ones."""
        bins = self.bins
        before = model.peaks.copy()
        layout, data, groups, solution, index, owner, residual, signal = self.sweep(model)
        self._unsettle(model, layout, before)
        squares = residual**2
        noise = bins.roughness[index] + self.noise.gain * np.maximum(signal, 0) / bins.samples[index]
        own = layout.members[layout.kept]
        for sums, terms in (
            (model.noise_chi2, squares / noise),
            (model.unexplained, squares),
            (model.power, (signal + residual) ** 2),
        ):
            sums[own] = np.bincount(owner, terms, len(layout.kept))[layout.kept]
        if search is None:
            return model
        found, tried = search.run(data, groups, solution, layout.kept & ~model.tried[layout.members])
        model.tried[layout.members[tried]] = True
        return model if found is None else model.with_found(layout, found)


def fit_all(bins: Bins, learned: Learned, peaks: Floats, add_hidden: bool) -> Model:
    """Fit `peaks`, which ascend. Those that the fit has no use for are not in the result."""
    fitter = _Fitter(bins, learned, peaks)
    model = Model.of(peaks)
    fitter.survey(model, learned.counts)
    model = model.ascending()
    model.unsettled[:] = True
    search = Search(bins, learned.shape, fitter.noise, fitter.allowance) if add_hidden else None
    for done in range(1, _SWEEPS + 1):
        model = fitter.refine(model, search if done < _SWEEPS else None).ascending().pruned(peaks)
        if not model.unsettled.any():
            break
    return model
