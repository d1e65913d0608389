"""`filter_peaks`: cut-offs on a peak table."""

from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import model_validator

from msw_flow.engine.stage import stage
from msw_flow.errors import ConfigError
from msw_flow.kernels.jit import Floats
from msw_flow.parameters import Options, param
from msw_flow.stages.inputs import numbers, positions


class FilterOptions(Options):
    min_snr: float | None = param(None, "Lowest `snr` to keep.", ge=0)
    min_height: float | None = param(None, "Lowest `height` to keep.", unit="intensity", ge=0)
    min_relative_height: float | None = param(
        None,
        "Lowest height to keep, as a share of the spectrum's tallest peak in the m/z range: 0.01 is 1%.",
        ge=0,
        le=1,
    )
    min_mz: float | None = param(None, "Lowest position to keep.", unit="m/z")
    max_mz: float | None = param(None, "Highest position to keep.", unit="m/z")
    top: int | None = param(None, "Keep this many of each spectrum: the tallest that pass the rest.", ge=1)

    @model_validator(mode="after")
    def _range_ascends(self) -> Self:
        if self.min_mz is not None and self.max_mz is not None and self.min_mz > self.max_mz:
            raise ValueError("min_mz is above max_mz, which would keep no peak. Swap them")
        return self


def _column(peaks: pd.DataFrame, name: str, parameter: str) -> Floats:
    if name not in peaks:
        remedy = "Detect the peaks with shape=True." if name == "height" else "Give detect_peaks' table."
        raise ConfigError(f"{parameter} needs the column '{name}', which the peaks lack. {remedy}", parameter)
    return numbers(peaks, name)


@stage(FilterOptions, takes={"spectra": "spectra", "peaks": "peaks"}, gives="peaks", reads_data=False)
def filter_peaks(spectra: xr.DataArray, peaks: pd.DataFrame, options: FilterOptions) -> pd.DataFrame:
    """Keep the peaks that pass cut-offs: on S/N, height, relative height, m/z, or the top N.

    The m/z range applies first, so that a matrix peak outside it does not set the relative height.
    `top` applies last. A value on a limit passes, and a missing value does not.

    Returns
    -------
    The rows that pass, with all their columns and in their order.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(2)
    >>> peaks = spectra.msw.detect_peaks()
    >>> len(spectra.msw.filter_peaks(peaks, min_mz=3000, min_snr=10, top=5))
    10
    """
    mz = positions(peaks)
    spectrum = peaks["spectrum"].to_numpy()
    keep = np.ones(len(peaks), bool)

    def heights_kept(parameter: str) -> "pd.api.typing.SeriesGroupBy":
        return pd.Series(_column(peaks, "height", parameter)).where(keep).groupby(spectrum)

    if options.min_mz is not None:
        keep &= mz >= options.min_mz
    if options.max_mz is not None:
        keep &= mz <= options.max_mz
    if options.min_relative_height is not None:
        tallest = heights_kept("min_relative_height").transform("max").to_numpy()
        keep &= numbers(peaks, "height") >= options.min_relative_height * tallest
    if options.min_height is not None:
        keep &= _column(peaks, "height", "min_height") >= options.min_height
    if options.min_snr is not None:
        keep &= _column(peaks, "snr", "min_snr") >= options.min_snr
    if options.top is not None:
        keep &= heights_kept("top").rank(method="first", ascending=False).to_numpy() <= options.top
    return peaks[keep].reset_index(drop=True)
