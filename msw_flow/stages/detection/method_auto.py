"""`method: auto`, which learns peak width and noise from each spectrum, and a view of what it learned."""

from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import model_validator

from msw_flow.engine.rows import Spectrum, tabulated
from msw_flow.engine.stage import stage
from msw_flow.kernels.auto.detect import find_peaks, fit
from msw_flow.kernels.auto.model import Model
from msw_flow.kernels.auto.peaks import Peaks
from msw_flow.kernels.auto.precision import Errors
from msw_flow.kernels.auto.summary import DEFAULT_FALSE_PEAKS, Summary, summarise
from msw_flow.kernels.auto.thresholded import Islands
from msw_flow.parameters import Options, param
from msw_flow.stages.detection.peak_table import DetectorOptions, Found, Method


class LearningOptions(Options):
    false_peaks: float = param(
        DEFAULT_FALSE_PEAKS,
        "How many peaks noise alone may give. Raise it to find weaker peaks.",
        unit="per spectrum",
        gt=0,
    )
    fwhm: float | None = param(
        None, "The peaks' full width at half maximum, if it is not to be learned.", unit="m/z", gt=0
    )
    resolving_power: float | None = param(
        None, "The peaks' m/z over their FWHM, if the width is not to be learned.", gt=0
    )

    @model_validator(mode="after")
    def _one_width(self) -> Self:
        if self.fwhm is not None and self.resolving_power is not None:
            raise ValueError("fwhm and resolving_power both set the width. Give one of them")
        return self


class AutoOptions(LearningOptions, DetectorOptions):
    method: Literal["auto"] = param("auto", "Learns peak width and noise from each spectrum.")
    keep_rejected: bool = param(False, "Give near misses a row too, with the verdict of each rule.")


def _model(spectrum: Spectrum, options: LearningOptions) -> Model | Islands | None:
    fwhm = None if options.fwhm is None else np.full(len(spectrum.mz), options.fwhm)
    if options.resolving_power is not None:
        fwhm = np.abs(spectrum.mz) / options.resolving_power
    return fit(spectrum.mz, spectrum.y, options.false_peaks, fwhm)


def _find(spectrum: Spectrum, options: AutoOptions) -> Found:
    model = _model(spectrum, options)
    if model is None:
        return dict.fromkeys((*Peaks._fields, "index", "accepted"), np.empty(0, bool))
    found = find_peaks(spectrum.mz, spectrum.y, model, options.keep_rejected)
    return found._asdict() | {"index": found.position, "accepted": found.accepted}


def _columns(options: AutoOptions) -> dict[str, type]:
    verdicts = ("passes_snr", "passes_separation", "accepted") if options.keep_rejected else ()
    return {"center_index": np.int64, "scale": float, "coefficient": float, **dict.fromkeys(verdicts, bool)}


def _last_columns(options: AutoOptions) -> dict[str, type]:
    errors = Errors._fields if options.shape else ()
    verdicts = ("passes_shape", "passes_echo") if options.keep_rejected else ()
    return {**dict.fromkeys(errors, float), **dict.fromkeys(verdicts, bool)}


AUTO = Method(AutoOptions, _find, _columns, _last_columns)


@stage(LearningOptions, gives="table")
def learned_model(spectra: xr.DataArray, options: LearningOptions) -> pd.DataFrame:
    """What method `auto` learns from each spectrum: about one row for each peak width along the axis.

    `fwhm` is the expected peak width in m/z, and `baseline` the level that peaks stand on. `noise`
    is the standard deviation of the smoothed spectrum there, and `sample_noise` that of white noise
    as rough as the raw one. `counting_share` is how much of the variance grows with intensity, from
    0 to 1. `min_snr` is the threshold that `false_peaks` comes to.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(2, length=4000, peaks=5)
    >>> model = spectra.msw.learned_model()
    >>> bool(model["fwhm"].iloc[-1] > model["fwhm"].iloc[0])  # Peaks widen with m/z.
    True
    """

    def describe(spectrum: Spectrum) -> dict[str, Any]:
        model = _model(spectrum, options)
        if model is None:
            return dict.fromkeys(Summary._fields, ())
        return summarise(model, spectrum.mz, spectrum.y)._asdict()

    return tabulated(spectra, describe, dict.fromkeys(Summary._fields, float))
