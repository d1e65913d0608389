"""Correcting m/z: `match_calibrants` finds the evidence, and the other two stages apply it."""

import warnings
from collections.abc import Iterator
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.engine.rows import table
from msw_flow.engine.stage import stage
from msw_flow.errors import ConfigError, MswFlowWarning, suggest
from msw_flow.kernels.study.warp import TERMS, Warp, fit, match
from msw_flow.parameters import Options, param
from msw_flow.stages.inputs import (
    Masses,
    Tolerance,
    numbers,
    positions,
    require,
    rows_by_spectrum,
    strengths,
)
from msw_flow.stages.preprocessing.axis import with_axis

_PLACES = ("mz", "centroid", "mz_left", "mz_right")  # Columns of a peak table that are points on the axis,
_EXTENTS = ("fwhm", "area")  # and those that grow with it.


class MatchOptions(Tolerance):
    tolerance: float = param(2000.0, "The largest error of m/z to look for.", gt=0)
    calibrants: Masses | None = param(None, "Known masses. By default, those of the features.", unit="m/z")
    model: Literal["shift", "scale", "linear", "quadratic"] = param(
        "linear",
        "The correction: constant in Da, constant in ppm, or a polynomial of m/z. A spectrum whose matches "
        "are too few or too close together gets a simpler one.",
    )
    min_matches: int = param(1, "A spectrum with fewer usable matches is left as it is.", ge=1)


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
    """Look for known masses, or the batch's common peaks: one row per spectrum and reference mass."""
    if options.calibrants:
        references = np.array(options.calibrants)
    elif features is not None:
        require(features, "features", "group_peaks", "mz")
        references = np.unique(numbers(features, "mz"))
    else:
        raise ConfigError("Give calibrants, or the features that group_peaks finds.", key="calibrants")
    if len(spectra) and not len(references):
        message = "There are no common peaks to align on. Lower min_frequency, or widen the tolerance."
        warnings.warn(message, MswFlowWarning, stacklevel=2)
    mz, widths, strength = positions(peaks), numbers(peaks, "fwhm"), strengths(peaks)
    shape, reach = (len(spectra), len(references)), options.reach(references)
    found, corrected, used, models = np.empty(shape), np.empty(shape), np.empty(shape, bool), []
    for k, rows in enumerate(rows_by_spectrum(peaks, len(spectra))):
        rows = rows[np.argsort(mz[rows])]
        found[k], used[k] = match(mz[rows], widths[rows], strength[rows], references, reach, options.model)
        used[k] &= used[k].sum() >= options.min_matches
        warp = fit(found[k, used[k]], references[used[k]], options.model)
        corrected[k] = warp(found[k])
        models.append(warp.model)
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
    }
    return table(spectra, np.arange(len(spectra)).repeat(len(references)), columns)


def _warps(matches: pd.DataFrame, count: int) -> Iterator[Warp]:
    """Each spectrum's correction. It is fitted anew, so that users can edit the table or write their own."""
    require(matches, "matches", "match_calibrants", "spectrum", "reference", "mz")
    usable = np.isfinite(numbers(matches, "mz") + numbers(matches, "reference"))
    matches = matches[usable & (numbers(matches, "used") != 0)]
    mz, references = numbers(matches, "mz"), numbers(matches, "reference")
    models = matches["model"].to_numpy(object) if "model" in matches else np.full(len(matches), "linear")
    for model in set(models) - {"none", *TERMS}:
        raise ConfigError(f"The matches name an unknown model '{model}'. {suggest(model, TERMS)}")
    for rows in rows_by_spectrum(matches, count):
        yield fit(mz[rows], references[rows], models[rows[0]] if len(rows) else "none")


@stage(takes={"spectra": "spectra", "matches": "matches"})
def recalibrate(spectra: xr.DataArray, matches: pd.DataFrame, options: Options) -> xr.DataArray:
    """Give each spectrum its corrected m/z axis. Intensities are not touched."""
    axes = np.array(np.broadcast_to(spectra["mz"].values, spectra.shape), float, order="C")
    for axis, warp in zip(axes, _warps(matches, len(spectra)), strict=True):
        axis[:] = warp(axis)
    return with_axis(spectra, axes, spectra.values)


@stage(takes={"spectra": "spectra", "peaks": "peaks", "matches": "matches"}, gives="peaks", reads_data=False)
def recalibrate_peaks(
    spectra: xr.DataArray, peaks: pd.DataFrame, matches: pd.DataFrame, options: Options
) -> pd.DataFrame:
    """Correct a peak table as `recalibrate` corrects its spectra, without detecting again."""
    mz = positions(peaks)
    columns = {name: numbers(peaks, name).copy() for name in (*_PLACES, *_EXTENTS) if name in peaks}
    for rows, warp in zip(rows_by_spectrum(peaks, len(spectra)), _warps(matches, len(spectra)), strict=True):
        for name, values in columns.items():
            values[rows] = warp(values[rows]) if name in _PLACES else values[rows] * warp.slope(mz[rows])
    return peaks.assign(**columns)
