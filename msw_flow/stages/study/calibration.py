"""Correcting m/z: `match_calibrants` finds the evidence, and the other two stages apply it."""

import warnings
from collections.abc import Iterator
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import PositiveFloat

from msw_flow.engine.rows import table
from msw_flow.engine.stage import stage
from msw_flow.errors import ConfigError, MswFlowWarning, suggest
from msw_flow.kernels.jit import Floats
from msw_flow.kernels.study.warp import TERMS, Peaks, Warp, fit, match_widening
from msw_flow.parameters import Options, param
from msw_flow.stages.inputs import (
    NO_WIDTHS,
    Masses,
    Tolerance,
    numbers,
    positions,
    require,
    rows_by_spectrum,
    strengths,
    widths_or_usual,
)
from msw_flow.stages.preprocessing.axis import with_axis

# Columns of a peak table that are points on the axis, and those that grow with it.
_PLACES = ("mz", "centroid", "mz_left", "mz_right", "monoisotopic_mz", "parent_mz")
_EXTENTS = ("fwhm", "area", "centroid_error", "area_error")
_FIRST_REACH = 2.0  # Where an automatic search starts, in peak widths. It widens twice,
_LAST_REACH = 2000e-6  # up to the share of m/z by which a neglected instrument can be off,
_LEAST_LAST_REACH = 6.0  # and at least to this many widths,
_SCATTERS_REACHED = 2.0  # and this many times the tolerance with which the common peaks were grouped.
_NARROW, _WIDE = 0.1, 100.0  # A given tolerance beyond these, in peak widths, gets a warning.


class MatchOptions(Tolerance):
    tolerance: PositiveFloat | Literal["auto"] = param(
        2000.0,
        "The largest error of m/z to look for. 'auto' starts at two peak widths, and widens for a spectrum "
        "in which too few references agree.",
    )
    calibrants: Masses | None = param(None, "Known masses. By default, those of the features.", unit="m/z")
    model: Literal["shift", "scale", "linear", "quadratic"] = param(
        "linear",
        "The correction: constant in Da, constant in ppm, or a polynomial of m/z. A spectrum whose matches "
        "are too few or too close together gets a simpler one.",
    )
    min_matches: int = param(1, "A spectrum with fewer usable matches is left as it is.", ge=1)


def _references(features: pd.DataFrame | None, options: MatchOptions) -> Floats:
    if options.calibrants:
        return np.array(options.calibrants)
    if features is None:
        raise ConfigError("Give calibrants, or the features that group_peaks finds.", key="calibrants")
    require(features, "features", "group_peaks", "mz")
    return np.unique(numbers(features, "mz"))


def _widths_at(references: Floats, peaks: Peaks) -> Floats:
    """A spectrum's typical FWHM at each reference, from its median resolving power. NaN if it has none."""
    known = (peaks.fwhm > 0) & (peaks.mz != 0)
    if not known.any():
        return np.full(len(references), np.nan)
    if peaks.mz[0] <= 0:
        return np.full(len(references), np.median(peaks.fwhm[known]))
    return np.abs(references) * np.median(peaks.fwhm[known] / peaks.mz[known])


def _scatter(features: pd.DataFrame | None) -> float:
    """The share of their m/z by which the common peaks differ between spectra. It is 0 if unknown."""
    if features is None or not len(features):
        return 0.0
    return 1e-6 * float(np.median(np.nan_to_num(numbers(features, "tolerance_ppm"))))


def _reaches(references: Floats, widths: Floats, scatter: float, options: MatchOptions) -> list[Floats]:
    """How far to look for each reference, in each round of the search."""
    if options.tolerance != "auto":
        return [options.reach(references)]
    widths = widths_or_usual(references, widths)
    first = _FIRST_REACH * widths
    share = max(_LAST_REACH, _SCATTERS_REACHED * scatter)
    last = np.maximum(share * np.abs(references), _LEAST_LAST_REACH * widths)
    return [first, np.sqrt(first * last), last]


def _check_tolerance(references: Floats, widths: Floats, options: MatchOptions) -> None:
    """`widths` has a row for each spectrum that has peaks."""
    known = widths[(widths > 0).all(axis=1)]
    if options.tolerance == "auto":
        if widths.size and not known.size:
            warnings.warn(NO_WIDTHS, MswFlowWarning, stacklevel=2)
    elif known.size and not _NARROW <= (ratio := np.median(options.reach(references) / known)) <= _WIDE:
        harm = "so narrow that it misses true" if ratio < _NARROW else "so wide that it invites wrong"
        message = f"Beside the peaks' widths, a tolerance of {options.tolerance:g} {options.unit} is {harm}"
        warnings.warn(f"{message} matches. Set tolerance to 'auto'.", MswFlowWarning, stacklevel=2)


@stage(
    MatchOptions,
    takes={"spectra": "spectra", "peaks": "peaks", "features": "features"},
    optional=("features",),
    gives="matches",
    reads_data=False,
)
def match_calibrants(
    spectra: xr.DataArray, peaks: pd.DataFrame, features: pd.DataFrame | None, options: MatchOptions
) -> pd.DataFrame:
    """Look for known masses, or the batch's common peaks, among each spectrum's peaks.

    Peaks that have a `centroid_error` weigh in the correction by it.

    Returns
    -------
    One row per spectrum and `reference` mass: whether it was `matched` and at which `mz`, its `error_ppm`
    and `residual_ppm` before and after correction, whether it is `used`, the `model`, and the `mz_error`.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(4, length=4000, drift_ppm=300)
    >>> peaks = spectra.msw.detect_peaks()
    >>> common = spectra.msw.group_peaks(peaks, tolerance="auto", min_frequency=0.7)
    >>> spectra.msw.match_calibrants(peaks, common, tolerance="auto")["model"].unique().tolist()
    ['linear']
    """
    references = _references(features, options)
    if len(spectra) and not len(references):
        message = "There are no common peaks to align on. Lower min_frequency, or widen the tolerance."
        warnings.warn(message, MswFlowWarning, stacklevel=2)
    listed = Peaks(
        positions(peaks), numbers(peaks, "fwhm"), strengths(peaks), numbers(peaks, "centroid_error")
    )
    shape = (len(spectra), len(references))
    found, errors, corrected, widths = np.empty((4, *shape))
    used = np.empty(shape, bool)
    models = []
    scatter = _scatter(features)
    for k, rows in enumerate(rows_by_spectrum(peaks, len(spectra))):
        rows = rows[np.argsort(listed.mz[rows])]
        own = Peaks(*(column[rows] for column in listed))
        widths[k] = _widths_at(references, own)
        reaches = _reaches(references, widths[k], scatter, options)
        pairing = match_widening(own, references, reaches, options.model)
        found[k] = np.append(own.mz, np.nan)[pairing.peak]
        errors[k] = np.append(own.error, np.nan)[pairing.peak]
        used[k] = pairing.trusted & (pairing.trusted.sum() >= options.min_matches)
        warp = fit(found[k, used[k]], references[used[k]], options.model, errors[k, used[k]])
        corrected[k] = warp(found[k])
        models.append(warp.model)
    _check_tolerance(references, widths[np.unique(peaks["spectrum"].to_numpy(np.int64))], options)
    if "none" in models and len(references):
        message = "Some spectra match too few references, and stay uncalibrated: see `model` in the matches."
        warnings.warn(f"{message} Check the masses, or widen the tolerance.", MswFlowWarning, stacklevel=2)
    per_ppm = 1e-6 * np.where(references == 0, np.nan, references)
    columns = {
        "reference": np.tile(references, len(spectra)),
        "matched": np.isfinite(found).ravel(),
        "mz": found.ravel(),
        "error_ppm": ((found - references) / per_ppm).ravel(),
        "residual_ppm": ((corrected - references) / per_ppm).ravel(),
        "used": used.ravel(),
        "model": pd.array(models, dtype="string").repeat(len(references)),
        "mz_error": errors.ravel(),
    }
    return table(spectra, np.arange(len(spectra)).repeat(len(references)), columns)


def _warps(matches: pd.DataFrame, count: int) -> Iterator[Warp]:
    """Each spectrum's correction. It is fitted anew, so that users can edit the table or write their own."""
    require(matches, "matches", "match_calibrants", "spectrum", "reference", "mz")
    usable = np.isfinite(numbers(matches, "mz") + numbers(matches, "reference"))
    matches = matches[usable & (numbers(matches, "used") != 0)]
    mz, references, errors = (numbers(matches, name) for name in ("mz", "reference", "mz_error"))
    models = matches["model"].to_numpy(object) if "model" in matches else np.full(len(matches), "linear")
    for model in set(models) - {"none", *TERMS}:
        raise ConfigError(f"The matches name an unknown model '{model}'. {suggest(model, TERMS)}")
    for rows in rows_by_spectrum(matches, count):
        yield fit(mz[rows], references[rows], models[rows[0]] if len(rows) else "none", errors[rows])


@stage(takes={"spectra": "spectra", "matches": "matches"})
def recalibrate(spectra: xr.DataArray, matches: pd.DataFrame, options: Options) -> xr.DataArray:
    """Give each spectrum its corrected m/z axis. Intensities are not touched.

    Returns
    -------
    The spectra, each with an axis of its own.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(4, length=4000, drift_ppm=300)
    >>> peaks = spectra.msw.detect_peaks()
    >>> common = spectra.msw.group_peaks(peaks, tolerance="auto", min_frequency=0.7)
    >>> matches = spectra.msw.match_calibrants(peaks, common)
    >>> spectra.msw.recalibrate(matches)["mz"].shape
    (4, 4000)
    """
    axes = np.array(np.broadcast_to(spectra["mz"].values, spectra.shape), float, order="C")
    for axis, warp in zip(axes, _warps(matches, len(spectra)), strict=True):
        axis[:] = warp(axis)
    return with_axis(spectra, axes, spectra.values)


@stage(takes={"spectra": "spectra", "peaks": "peaks", "matches": "matches"}, gives="peaks", reads_data=False)
def recalibrate_peaks(
    spectra: xr.DataArray, peaks: pd.DataFrame, matches: pd.DataFrame, options: Options
) -> pd.DataFrame:
    """Correct a peak table as `recalibrate` corrects its spectra, without detecting again.

    Returns
    -------
    The same rows, with positions, widths and areas on the corrected axes.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(4, length=4000, drift_ppm=300)
    >>> peaks = spectra.msw.detect_peaks()
    >>> common = spectra.msw.group_peaks(peaks, tolerance="auto", min_frequency=0.7)
    >>> matches = spectra.msw.match_calibrants(peaks, common)
    >>> len(spectra.msw.recalibrate_peaks(peaks, matches)) == len(peaks)
    True
    """
    mz = positions(peaks)
    columns = {name: numbers(peaks, name).copy() for name in (*_PLACES, *_EXTENTS) if name in peaks}
    for rows, warp in zip(rows_by_spectrum(peaks, len(spectra)), _warps(matches, len(spectra)), strict=True):
        for name, values in columns.items():
            values[rows] = warp(values[rows]) if name in _PLACES else values[rows] * warp.slope(mz[rows])
    if {"neutral_mass", "charge", "monoisotopic_mz"} <= set(peaks):
        moved = columns["monoisotopic_mz"] - numbers(peaks, "monoisotopic_mz")
        columns["neutral_mass"] = numbers(peaks, "neutral_mass") + np.abs(numbers(peaks, "charge")) * moved
    return peaks.assign(**columns)
