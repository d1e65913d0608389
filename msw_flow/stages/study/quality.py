"""`quality`: a few figures and flags for each spectrum."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.engine.rows import Floats, Spectrum, each, table
from msw_flow.engine.stage import stage
from msw_flow.kernels.centroid_check import looks_centroided
from msw_flow.parameters import Options, param
from msw_flow.stages.inputs import numbers, positions, require

_BLOCK = 32  # Points over which noise is measured at a time.
_CLIPPED = 4  # So many points in a row at the maximum are a detector at its limit,
_COUNTS = 100  # if the maximum is so many times the smallest change: low counts repeat by chance.
_FIGURES = ("mz_min", "mz_max", "tic", "base_peak_mz", "base_peak_intensity", "noise")


class QualityOptions(Options):
    min_peaks: int = param(5, "A spectrum with fewer peaks is flagged few_peaks.", ge=0)


def _noise(y: Floats) -> float:
    """The typical standard deviation from point to point. Blocks that are flat do not count."""
    bends = np.diff(y, 2)
    if not len(bends):
        return np.nan
    size = min(_BLOCK, len(bends))
    variances = np.mean(bends[: len(bends) // size * size].reshape(-1, size) ** 2, axis=1) / 6
    return float(np.sqrt(np.median(variances[variances > 0]))) if variances.any() else 0.0


def _saturated(y: Floats) -> bool:
    top = np.flatnonzero(y == y.max())
    if not (top[_CLIPPED - 1 :] - top[: 1 - _CLIPPED] == _CLIPPED - 1).any():
        return False
    levels = np.unique(y)
    return bool(np.ptp(levels) >= _COUNTS * np.diff(levels).min())


def _flag(one: Spectrum) -> str:
    if not len(one.y):
        return "empty"
    if np.ptp(one.y) == 0:
        return "flat"
    if looks_centroided(one.mz, one.y, one.declared_centroided):
        return "centroided"
    return "saturated" if _saturated(one.y) else ""


@stage(
    QualityOptions,
    takes={"spectra": "spectra", "peaks": "peaks", "matches": "matches"},
    optional=("peaks", "matches"),
    gives="table",
)
def quality(
    spectra: xr.DataArray, peaks: pd.DataFrame | None, matches: pd.DataFrame | None, options: QualityOptions
) -> pd.DataFrame:
    """Describe each spectrum: size, noise and flags and, if they are given, its peaks and calibration.

    Returns
    -------
    One row per spectrum. Its `flags` are empty unless something is amiss, such as `saturated` or `few_peaks`.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(2, length=1000)
    >>> spectra.msw.quality()["points"].tolist()
    [1000, 1000]
    """
    count = len(spectra)
    points, figures, flags = np.zeros(count, np.int64), np.full((len(_FIGURES), count), np.nan), []
    for one in each(spectra):
        flags.append([_flag(one)])
        if len(one.y):
            top, points[one.row] = one.y.argmax(), len(one.y)
            figures[:, one.row] = one.mz[0], one.mz[-1], one.y.sum(), one.mz[top], one.y[top], _noise(one.y)
    columns: dict[str, Any] = {"points": points, **dict(zip(_FIGURES, figures, strict=True))}

    def medians(rows: pd.DataFrame, values: Floats) -> Floats:
        known = pd.Series(np.where(np.isfinite(values), values, np.nan))
        return known.groupby(rows["spectrum"].to_numpy()).median().reindex(range(count)).to_numpy(float)

    if peaks is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            resolving = positions(peaks) / numbers(peaks, "fwhm")
        columns["peaks"] = np.bincount(peaks["spectrum"].to_numpy(np.int64), minlength=count)
        columns["median_snr"] = medians(peaks, numbers(peaks, "snr"))
        columns["resolving_power"] = medians(peaks, resolving)
        for own, found in zip(flags, columns["peaks"], strict=True):
            own.append("no_peaks" if not found else "few_peaks" if found < options.min_peaks else "")
    if matches is not None:
        require(matches, "matches", "match_calibrants", "spectrum", "used", "error_ppm", "residual_ppm")
        used = matches[matches["used"]]
        columns["calibrants"] = np.bincount(used["spectrum"].to_numpy(np.int64), minlength=count)
        columns["error_ppm"] = medians(used, numbers(used, "error_ppm"))
        columns["residual_ppm"] = medians(used, np.abs(numbers(used, "residual_ppm")))
        for own, found in zip(flags, columns["calibrants"], strict=True):
            own.append("" if found else "uncalibrated")
    columns["flags"] = pd.array([" ".join(filter(None, own)) for own in flags], dtype="string")
    return table(spectra, np.arange(count), columns)
