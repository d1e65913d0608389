"""`feature_matrix`: one row per spectrum and one column per feature."""

import warnings
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.engine.rows import Floats
from msw_flow.engine.stage import stage
from msw_flow.errors import ConfigError, MswFlowWarning, suggest
from msw_flow.kernels.jit import Flags
from msw_flow.kernels.study.faint import Gauge
from msw_flow.kernels.study.windows import integrated
from msw_flow.parameters import Options, param
from msw_flow.stages.inputs import matrix_of, numbers, positions, profiles, rows_by_spectrum, strengths
from msw_flow.stages.study.grouping import feature_rows

_GAUSSIAN_AREA = float(np.sqrt(np.pi / np.log(16)))  # Per height and FWHM.
_MEASURABLE = ("height", "area", "intensity")  # Without a peak.


class MatrixOptions(Options):
    value: str = param(
        "height", "A column of the peak table, or 'intensity' for the spectrum's own value at the peak."
    )
    fill: Literal["none", "zero", "spectra"] = param(
        "none",
        "Where a spectrum has no peak: NaN, zero, or what the spectrum holds at the feature's m/z. With "
        "'spectra', each cell also gets a detection limit.",
    )


def _is_mass_list(peaks: pd.DataFrame) -> bool:
    return "neutral_mass" in peaks and "intensity" in peaks


def _widths(features: pd.DataFrame) -> Floats:
    widths = numbers(features, "fwhm")
    return np.where(widths > 0, widths, (numbers(features, "mz_high") - numbers(features, "mz_low")) / 2)


def _measured(
    spectra: xr.DataArray, peaks: pd.DataFrame, features: pd.DataFrame, detected: Flags, value: str
) -> tuple[Floats, Floats]:
    """What the spectra hold in the cells that were not detected, and every cell's detection limit.

    Both are NaN beyond a spectrum's ends, and in a flat spectrum, where nothing was measured.
    """
    centres = numbers(features, "mz")
    widths = _widths(features)
    gauge = Gauge(centres, widths)
    shapes = np.array([positions(peaks), numbers(peaks, "height"), numbers(peaks, "fwhm")])
    shaped = np.isfinite(shapes).all(axis=0) & (shapes[2] > 0)
    own_rows = list(rows_by_spectrum(peaks, len(spectra)))
    heights, limits, levels = np.full((3, *detected.shape), np.nan)
    outside = np.ones(detected.shape, bool)
    wanted = ~detected | (value == "intensity")
    for row, mz, y in profiles(spectra):
        if y[0] == y[-1] and not np.ptp(y):
            continue
        rows = own_rows[row][shaped[own_rows[row]]]
        own = np.ascontiguousarray(shapes[:, rows[np.argsort(shapes[0, rows])]])
        others = own[:, :0].copy() if value == "intensity" else own
        profile = integrated(mz, y)
        heights[row] = gauge.heights(profile, others, wanted[row])
        limits[row] = gauge.limits(profile, own)
        if value == "intensity":
            levels[row] = np.interp(centres, mz, y)
        outside[row] = (centres < mz[0]) | (centres > mz[-1])
    if value == "intensity":
        values = levels
        limits += levels - heights
    else:
        scale = widths * _GAUSSIAN_AREA if value == "area" else 1
        values = np.maximum(heights, 0) * scale
        limits *= scale
    return np.where(outside, np.nan, values), np.where(outside, np.nan, limits)


def _peak_values(spectra: xr.DataArray, peaks: pd.DataFrame, name: str) -> Floats:
    if name == "intensity" and not _is_mass_list(peaks):  # That has intensities of its own.
        values = np.full(len(peaks), np.nan)
        places = positions(peaks)
        own_rows = list(rows_by_spectrum(peaks, len(spectra)))
        for row, mz, y in profiles(spectra):
            values[own_rows[row]] = np.interp(places[own_rows[row]], mz, y)
        return values
    numeric = [str(column) for column in peaks.select_dtypes("number")]
    if name in numeric:
        return numbers(peaks, name)
    hint = "Detect with shape, or set value to 'intensity'." if name in ("height", "area") else ""
    raise ConfigError(
        f"The peaks have no numbers '{name}'. {hint or suggest(name, [*numeric, 'intensity'])}", "value"
    )


def _needs_spectra(options: MatrixOptions) -> bool:
    return options.value == "intensity" or options.fill == "spectra"


@stage(
    MatrixOptions,
    takes={"spectra": "spectra", "peaks": "peaks", "features": "features"},
    gives="matrix",
    reads_data=_needs_spectra,
)
def feature_matrix(
    spectra: xr.DataArray, peaks: pd.DataFrame, features: pd.DataFrame, options: MatrixOptions
) -> xr.DataArray:
    """Tabulate peaks by spectrum and feature. Of two peaks in one feature, the higher counts.

    Returns
    -------
    A matrix over (`spectrum`, `feature`), with the spectra's labels and the features' `mz`. The coordinate
    `detected` tells the cells that hold a peak from the rest. With `fill="spectra"`, `detection_limit` is the
    value at which a peak there would be detected half of the time.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(4, length=4000)
    >>> peaks = spectra.msw.detect_peaks()
    >>> features = spectra.msw.group_peaks(peaks, tolerance="auto")
    >>> bool(spectra.msw.feature_matrix(peaks, features, fill="spectra").notnull().all())
    True
    """
    column = feature_rows(peaks, features)
    if options.fill == "spectra" and _is_mass_list(peaks):
        message = "A mass list holds sums of isotopes, and the spectra fill in the first isotope alone."
        warnings.warn(f"{message} Those cells are too low: see `detected`.", MswFlowWarning, stacklevel=2)
    values = _peak_values(spectra, peaks, options.value)
    highest = np.lexsort((-values, -strengths(peaks)))
    highest = highest[column[highest] >= 0]
    places = peaks["spectrum"].to_numpy(np.int64)[highest] * len(features) + column[highest]
    places, first = np.unique(places, return_index=True)
    detected = np.zeros((len(spectra), len(features)), bool)
    detected.flat[places] = True

    coords = {"feature": features["feature"].to_numpy(np.int64), "mz": numbers(features, "mz")}
    if "in_blank" in features:
        coords["in_blank"] = features["in_blank"].to_numpy(bool)
    coords["detected"] = detected
    matrix = np.full(detected.shape, 0.0 if options.fill == "zero" else np.nan)
    if options.fill == "spectra" and options.value in _MEASURABLE:
        matrix, coords["detection_limit"] = _measured(spectra, peaks, features, detected, options.value)
    elif options.fill == "spectra":
        message = f"The spectra can fill in height, area or intensity, but not '{options.value}'."
        warnings.warn(
            f"{message} Cells without a peak stay empty: set fill to 'none'.", MswFlowWarning, stacklevel=2
        )
    matrix.flat[places] = values[highest[first]]
    return matrix_of(spectra, matrix, coords, options.value)
