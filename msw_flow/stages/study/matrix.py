"""`feature_matrix`: one row per spectrum and one column per feature."""

from typing import Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import model_validator

from msw_flow.engine.rows import Floats, each
from msw_flow.engine.stage import stage
from msw_flow.errors import ConfigError, suggest
from msw_flow.kernels.study.regrid import close_gaps
from msw_flow.parameters import Options, param
from msw_flow.stages.inputs import numbers, positions, rows_by_spectrum, strengths
from msw_flow.stages.study.grouping import feature_rows

_FLANK = np.linspace(1.5, 3, 9)  # Where the baseline beside a missing peak is read, in FWHM.
_GAUSSIAN_AREA = float(np.sqrt(np.pi / np.log(16)))  # Per height and FWHM.


class MatrixOptions(Options):
    value: str = param(
        "height", "A column of the peak table, or 'intensity' for the spectrum's own value at the peak."
    )
    fill: Literal["none", "zero", "spectra"] = param(
        "none", "Where a spectrum has no peak: NaN, zero, or what the spectrum holds at the feature's m/z."
    )

    @model_validator(mode="after")
    def _can_be_filled(self) -> Self:
        if self.fill == "spectra" and self.value not in ("height", "area", "intensity"):
            raise ValueError(f"The spectra can fill in height, area or intensity, but not '{self.value}'")
        return self


def _read_off(mz: Floats, y: Floats, at: Floats, widths: Floats, value: str) -> Floats:
    """What a peak at each of `at` would measure. NaN beyond the spectrum's ends."""
    level = np.interp(at, mz, y, np.nan, np.nan)
    if value == "intensity":
        return level
    left, right = (
        np.median(np.interp(at + side * _FLANK[:, None] * widths, mz, y), axis=0) for side in (-1, 1)
    )
    height = np.maximum(level - (left + right) / 2, 0)
    return height if value == "height" else height * widths * _GAUSSIAN_AREA


def _column(peaks: pd.DataFrame, name: str) -> Floats:
    numeric = [str(column) for column in peaks.select_dtypes("number")]
    if name in numeric:
        return numbers(peaks, name)
    hint = "Detect with shape, or set value to 'intensity'." if name in ("height", "area") else ""
    raise ConfigError(
        f"The peaks have no numbers '{name}'. {hint or suggest(name, [*numeric, 'intensity'])}", "value"
    )


@stage(MatrixOptions, takes={"spectra": "spectra", "peaks": "peaks", "features": "features"}, gives="matrix")
def feature_matrix(
    spectra: xr.DataArray, peaks: pd.DataFrame, features: pd.DataFrame, options: MatrixOptions
) -> xr.DataArray:
    """Tabulate peaks by spectrum and feature. Of two peaks in one feature, the higher counts."""
    column, centres = feature_rows(peaks, features), numbers(features, "mz")
    profiles = {}
    if options.value == "intensity" or options.fill == "spectra":
        profiles = {one.row: close_gaps(one.mz, one.y) for one in each(spectra) if len(one.y)}
    if options.value == "intensity":
        values, mz = np.full(len(peaks), np.nan), positions(peaks)
        for k, rows in enumerate(rows_by_spectrum(peaks, len(spectra))):
            if k in profiles:
                values[rows] = np.interp(mz[rows], *profiles[k])
    else:
        values = _column(peaks, options.value)

    matrix = np.full((len(spectra), len(features)), 0.0 if options.fill == "zero" else np.nan)
    if options.fill == "spectra":
        widths = numbers(features, "fwhm")
        widths = np.where(
            widths > 0, widths, (numbers(features, "mz_high") - numbers(features, "mz_low")) / 2
        )
        for k, profile in profiles.items():
            matrix[k] = _read_off(*profile, centres, widths, options.value)
    highest = np.lexsort((-values, -strengths(peaks)))
    highest = highest[column[highest] >= 0]
    places = peaks["spectrum"].to_numpy(np.int64)[highest] * len(features) + column[highest]
    places, first = np.unique(places, return_index=True)
    matrix.flat[places] = values[highest[first]]

    coords = {name: c.variable for name, c in spectra.coords.items() if c.dims == ("spectrum",)}
    if "feature" in coords:
        coords["feature_label"] = coords["feature"]
    coords["feature"] = xr.Variable("feature", features["feature"].to_numpy(np.int64))
    coords["mz"] = xr.Variable("feature", centres)
    return xr.DataArray(matrix, coords, ("spectrum", "feature"), options.value)
