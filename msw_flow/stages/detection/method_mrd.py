"""`mrd_detail` and `method: mrd`: a band of a multiresolution decomposition, and msProcess's peaks in it."""

from typing import Annotated, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, field_validator, model_validator

from msw_flow.engine.rows import Spectrum, SpectrumError, transformed
from msw_flow.engine.stage import stage
from msw_flow.kernels.dwt.filters import filters
from msw_flow.kernels.dwt.mrd import bounded, extrema_by_derivatives, extrema_by_neighbours, partial_sum
from msw_flow.kernels.dwt.peaks import blank
from msw_flow.kernels.jit import Floats
from msw_flow.parameters import Options, or_just_one, param
from msw_flow.stages.detection.peak_table import DetectorOptions, Found, Method
from msw_flow.stages.preprocessing.smooth_dwt import TRANSFORM_HELP, WAVELET_HELP, WaveletName

Level = Annotated[int, Field(ge=1, le=30)]

_COLUMNS: dict[str, type] = {
    **dict.fromkeys(("left_index", "right_index", "tick_span"), np.int64),
    **dict.fromkeys(("mass_left", "mass_right", "mass_span", "intensity"), float),
}


class DetailOptions(Options):
    levels: Annotated[tuple[Level, ...], Field(min_length=1), or_just_one(Level)] = param(
        (6,), "The level, or levels, to add up. Level j suits peaks about 2^(j-1) points wide."
    )
    wavelet: WaveletName = param("haar", WAVELET_HELP)
    transform: Literal["dwt", "modwt"] = param("modwt", TRANSFORM_HELP)
    reflect: bool = param(True, "Mirror the ends. Otherwise each end wraps round to the other.")
    keep_details: bool = param(True, "Include the details of those levels.")
    keep_smooth: bool = param(False, "Include the trend: all that is coarser than the highest level.")

    @field_validator("levels")
    @classmethod
    def _each_once(cls, value: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(set(value)))

    @model_validator(mode="after")
    def _keeps_something(self) -> Self:
        if not (self.keep_details or self.keep_smooth):
            raise ValueError("One of keep_details and keep_smooth must be true")
        return self


class MrdOptions(DetectorOptions, DetailOptions):
    method: Literal["mrd"] = param("mrd", "msProcess's msPeakMRD: the maxima of a band of wavelet details.")
    snr_threshold: float = param(0, "Value of the detail to exceed. No noise is estimated.", unit="intensity")
    concavity_threshold: float = param(
        0, "Downward curvature to exceed. Applies to a single level.", unit="intensity", ge=0
    )
    input_is_detail: bool = param(
        False, "The input already is the detail of these levels, as from mrd_detail."
    )


def _check_length(spectrum: Spectrum, options: DetailOptions) -> None:
    n, level = len(spectrum.y), options.levels[-1]
    if n < 2**level:
        raise SpectrumError(
            spectrum.row, f"has only {n} points, and level {level} needs {2**level}. Lower levels."
        )


def _detail(spectrum: Spectrum, options: DetailOptions) -> Floats:
    _check_length(spectrum, options)
    return partial_sum(
        spectrum.y,
        filters(options.wavelet),
        options.levels,
        details=options.keep_details,
        smooth=options.keep_smooth,
        reflect=options.reflect,
        decimated=options.transform == "dwt",
    )


@stage(DetailOptions)
def mrd_detail(spectra: xr.DataArray, options: DetailOptions) -> xr.DataArray:
    """Keep some levels of a multiresolution decomposition: a band-pass filter that moves no peak.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(2, length=4000, peaks=5)
    >>> spectra.msw.mrd_detail(levels=[4, 5]).shape
    (2, 4000)
    """
    return transformed(spectra, lambda one: _detail(one, options))


def _find(spectrum: Spectrum, options: MrdOptions) -> Found:
    _check_length(spectrum, options)
    detail, level = spectrum.y if options.input_is_detail else _detail(spectrum, options), options.levels[-1]
    if len(options.levels) == 1:
        maxima, minima = extrema_by_derivatives(detail, level, options.concavity_threshold)
    else:
        maxima, minima = extrema_by_neighbours(detail)
    # The filters ring into a blank stretch from the signal beside it.
    wanted = (detail[maxima] > options.snr_threshold) & ~blank(spectrum.y)[maxima]
    index, left, right = bounded(maxima[wanted], minima, len(detail))
    return {
        "index": index,
        "snr": detail[index],
        "noise": np.ones(len(index)),
        "left_index": left,
        "right_index": right,
        "tick_span": right - left + 1,
        "mass_left": spectrum.mz[left],
        "mass_right": spectrum.mz[right],
        "mass_span": spectrum.mz[right] - spectrum.mz[left],
        "intensity": detail[index],
    }


MRD = Method(MrdOptions, _find, lambda _: _COLUMNS)
