"""Fitting the peaks of one spectrum, from measured values to fitted ones.

1. `bins.py` puts the spectrum in bins, with the baseline and noise that `auto` learns.
2. `learning.py` learns the peak shape from the isolated peaks.
3. `sweeps.py` fits all peaks with it, and adds hidden ones.
4. Here, each fit is checked, and a peak whose fit is not to be trusted keeps its measured values.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from msw_flow.kernels.auto.summary import Summary, learn_summary
from msw_flow.kernels.fitting.bins import Bins, make_bins
from msw_flow.kernels.fitting.clusters import clusters_of, number_clusters
from msw_flow.kernels.fitting.learning import Learned, learn_shape
from msw_flow.kernels.fitting.model import TWINS, Model
from msw_flow.kernels.fitting.shapes import CENTRE, HEIGHT
from msw_flow.kernels.fitting.solver import AREA
from msw_flow.kernels.fitting.sweeps import fit_all
from msw_flow.kernels.jit import Flags, Floats, Ints

_ODD = (0.5, 1.7)  # A measured width outside these multiples of the trend is believed from the start.
_STRONGEST = 30  # The peaks whose widths show whether the trend holds for this table.
_HIGHEST = 10.0  # Times the range of the intensities. Not even a saturated peak is taller.
_BOUND_LEVEL = 0.01  # The share of its height at which a fitted peak's bounds lie.
_NARROWEST = 0.35  # As a share of the trend. The bins are too coarse for narrower peaks.
_MOST_UNEXPLAINED = 0.25  # A fit fails if it leaves this share of the squared signal,
_MOST_CHI2 = 4.0  # and that is this many times what noise would leave.
# A spectrum with more misfit or more coloured noise than this is not quite what the fit assumes.
_EXACT_MISFIT = 0.003
_EXACT_COLOUR = 1.5
_AGREEING = 6.0  # In standard errors.
_PRIOR_BINS = 8.0  # A peak's own misfit widens its errors, tempered by this many well-fitting bins.


class Status(IntEnum):
    FITTED = 0
    ADDED = 1
    FAILED = 2
    NO_SHAPE = 3


class Measures(NamedTuple):
    """One value for each peak, as in the table's columns of these names."""

    centroid: Floats
    height: Floats
    fwhm: Floats
    area: Floats
    mz_left: Floats
    mz_right: Floats
    centroid_error: Floats
    height_error: Floats
    area_error: Floats


class Fit(NamedTuple):
    """The peaks that were given, in their order, and then those that were added."""

    row: Ints  # Among those given. An added peak has the row of the one that hid it.
    status: Ints
    measures: Measures
    cluster: Ints
    reduced_chi2: Floats
    r_squared: Floats


def first_guess(summary: Summary, measured: Floats) -> tuple[Summary, Floats]:
    """The summary with the widths of these peaks, and the peaks as a fit should start from them."""
    centre, fwhm, height = measured.T
    noise = np.interp(centre, summary.mz, summary.noise)
    height = np.fmax(height, noise)
    ratio = fwhm / np.interp(centre, summary.mz, summary.fwhm)
    strongest = ratio[np.argsort(-height / noise, kind="stable")[:_STRONGEST]]
    factor = float(np.median(strongest[strongest > 0])) if (strongest > 0).any() else 1.0
    summary = summary._replace(fwhm=factor * summary.fwhm)
    usual = np.interp(centre, summary.mz, summary.fwhm)
    odd = (fwhm > _ODD[1] * usual) | ((fwhm < _ODD[0] * usual) & (fwhm > _NARROWEST * usual))
    return summary, np.column_stack([centre, np.where(odd, fwhm, usual), height])


def _fitted_measures(model: Model, learned: Learned) -> Measures:
    shape = learned.shape
    centre, width, height = model.peaks.T
    area = shape.area * width * height
    left, right = shape.extent(_BOUND_LEVEL)
    misfit = (model.chi2 + _PRIOR_BINS) / ((model.bins - 3).clip(0) + _PRIOR_BINS)
    own = model.errors[:, [CENTRE, HEIGHT, AREA]] * np.sqrt(misfit.clip(1))[:, None]
    errors = np.hypot(own, learned.errors).T * [width, height, area]
    return Measures(
        centre, height, shape.fwhm * width, area, centre - left * width, centre + right * width, *errors
    )


def _steadied(fitted: Measures, measured: Measures, split: Flags) -> Measures:
    """With the measured centroids that the fit cannot show to be wrong.

    Where flanks differ from peak to peak, or chemical background lies on them, a peak's top tells
    its place more steadily than a fit of the whole: replicates of real spectra agree better.
    """
    agrees = ~split & (np.abs(fitted.centroid - measured.centroid) < _AGREEING * fitted.centroid_error)
    shift = np.where(agrees, measured.centroid - fitted.centroid, 0)
    has_error = agrees & (measured.centroid_error > 0)
    return fitted._replace(
        centroid=np.where(agrees, measured.centroid, fitted.centroid),
        mz_left=fitted.mz_left + shift,
        mz_right=fitted.mz_right + shift,
        centroid_error=np.where(has_error, measured.centroid_error, fitted.centroid_error),
    )


def _sound(model: Model, bins: Bins, measures: Floats) -> Flags:
    centre, width, _ = model.peaks.T
    usual = np.interp(centre, bins.summary.mz, bins.summary.fwhm)
    poor = (model.unexplained > _MOST_UNEXPLAINED * model.power) & (
        model.noise_chi2 > _MOST_CHI2 * model.bins
    )
    inside = (bins.x[0] <= centre) & (centre <= bins.x[-1])
    seen = (model.bins > 0) & (model.errors[:, HEIGHT] < 1)
    return np.isfinite(measures).all(0) & inside & seen & ~poor & (width >= _NARROWEST * usual)


def _known(fwhm: Floats) -> Floats:
    """With 0 for what is no width."""
    return np.where(np.isfinite(fwhm), fwhm, 0).clip(0)


def _twins(centre: Floats, fwhm: Floats) -> Flags:
    order = np.argsort(centre, kind="stable")
    close = np.diff(centre[order]) < 0.9 * TWINS * np.minimum(fwhm[order][1:], fwhm[order][:-1])
    twins = np.zeros(len(centre), bool)
    twins[order] = np.append(close, False) | np.append(False, close)
    return twins


def _unfitted(given: Measures) -> Fit:
    count = len(given.centroid)
    order = np.argsort(given.centroid, kind="stable")
    centre = given.centroid[order]
    fwhm = _known(given.fwhm[order])
    cluster = np.empty(count, np.int64)
    cluster[order] = number_clusters(centre - fwhm, centre + fwhm)
    unknown = np.full(count, np.nan)
    return Fit(np.arange(count), np.full(count, Status.NO_SHAPE), given, cluster, unknown, unknown)


def _assemble(given: Measures, model: Model, sound: Flags, fitted: Floats, learned: Learned) -> Fit:
    """The given peaks with the values of their `sound` fits, and then the added ones."""
    count = len(given.centroid)
    were_twins = _twins(given.centroid, given.fwhm)[model.row] & ~model.added
    while True:  # A peak that keeps its measured place may stand on a fitted one, which then yields too.
        held = np.zeros(count, bool)
        held[model.row[sound & ~model.added]] = True
        sound = sound & held[model.row]
        added = sound & model.added
        row = np.concatenate([np.arange(count), model.row[added]])
        place = np.where(added, count + np.cumsum(added) - 1, model.row)
        values = np.array(given)[:, row]
        values[:, place[sound]] = fitted[:, sound]
        measures = Measures(*values)
        clash = sound & ~were_twins & _twins(measures.centroid, measures.fwhm)[place]
        if not clash.any():
            break
        sound = sound & ~clash

    status = np.full(len(row), Status.FAILED)
    status[place[sound]] = np.where(model.added[sound], Status.ADDED, Status.FITTED)
    order = np.argsort(measures.centroid, kind="stable")
    widths = _known(measures.fwhm) / learned.shape.fwhm
    cluster = np.empty(len(row), np.int64)
    cluster[order] = clusters_of(learned.shape, np.column_stack([measures.centroid, widths])[order])

    def total(values: Floats) -> Floats:
        return np.bincount(cluster[place], values, cluster.max() + 1).astype(float)[cluster]

    with np.errstate(divide="ignore", invalid="ignore"):
        reduced_chi2 = total(model.noise_chi2) / total((model.bins - 2).clip(1))
        r_squared = 1 - total(model.unexplained) / total(model.power)
    return Fit(row, status, measures, cluster, reduced_chi2, r_squared)


def fit_spectrum(mz: Floats, y: Floats, given: Measures, add_hidden: bool) -> Fit:
    """Fit peaks whose `centroid` is finite. Their other measures may be anything."""
    summary = learn_summary(mz, y) if len(given.centroid) else None
    if summary is None or len(summary.mz) < 2:
        return _unfitted(given)
    order = np.argsort(given.centroid, kind="stable")
    measured = np.column_stack([given.centroid, given.fwhm, given.height, given.area])[order]
    span, rise = mz[-1] - mz[0], _HIGHEST * np.ptp(y)
    possible = (measured[:, 1:] > 0) & (measured[:, 1:] < [span, rise, span * rise])
    measured[:, 1:][~possible] = np.nan
    summary, guess = first_guess(summary, measured[:, :AREA])
    bins = make_bins(mz, y, summary, guess)
    learned = learn_shape(bins, guess, measured[:, AREA] / guess[:, HEIGHT])
    if learned is None:
        return _unfitted(given)
    model = fit_all(bins, learned, guess, add_hidden)
    model.row = order[model.row]
    measures = _fitted_measures(model, learned)
    if learned.noise.misfit > _EXACT_MISFIT or bins.colour > _EXACT_COLOUR:
        measures = _steadied(measures, Measures(*np.array(given)[:, model.row]), model.split)
    fitted = np.array(measures)
    sound = _sound(model, bins, fitted)
    return _assemble(given, model, sound, fitted, learned)
