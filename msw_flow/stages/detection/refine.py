"""Refining peaks that were found earlier, or that the user points out."""

from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import NonNegativeInt, model_validator

from msw_flow.engine.rows import SpectrumError, each, table
from msw_flow.engine.stage import stage
from msw_flow.errors import ConfigError
from msw_flow.kernels.cwt.refine import refine_peaks
from msw_flow.parameters import param
from msw_flow.stages.detection.cwt_options import MaxScale, Scale


class RefineOptions(MaxScale):
    index: tuple[NonNegativeInt, ...] = param((), "Positions to refine in each spectrum, in place of peaks.")
    scale: tuple[Scale, ...] = param((), "The rough scale at each of them.", unit="points")

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if len(self.index) != len(self.scale):
            raise ValueError("index and scale must be equally long")
        return self


def _pointed_out(spectra: xr.DataArray, options: RefineOptions) -> pd.DataFrame:
    count = len(spectra)
    rows, index = (
        np.repeat(np.arange(count), len(options.index)),
        np.tile(options.index, count).astype(np.int64),
    )
    axes = np.broadcast_to(spectra["mz"].values, spectra.shape)
    mz = axes[rows, np.minimum(index, spectra.shape[1] - 1)].astype(float)
    scale = np.tile(options.scale, count).astype(float)
    return table(spectra, rows, {"index": index, "mz": mz, "center_index": index, "scale": scale})


@stage(RefineOptions, takes={"spectra": "spectra", "peaks": "peaks"}, gives="peaks", optional=("peaks",))
def refine(spectra: xr.DataArray, peaks: pd.DataFrame | None, options: RefineOptions) -> pd.DataFrame:
    """Search finer scales for the centre, scale and coefficient of peaks, or of given positions.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(2, length=4000, peaks=5)
    >>> rough = spectra.msw.detect_peaks(method="cwt")
    >>> 0 < len(spectra.msw.refine(rough)) <= len(rough)
    True
    """
    if options.index:
        peaks = _pointed_out(spectra, options)
    if peaks is None or not {"spectrum", "index", "center_index", "scale"} <= set(peaks):
        raise ConfigError("refine needs the peaks of method cwt or auto, or else index and scale.")
    out: dict[str, Any] = {"center_index": np.array(peaks["center_index"], np.int64)}
    out |= {
        k: np.array(peaks.get(k, np.full(len(peaks), np.nan)), float) for k in ("scale", "coefficient", "snr")
    }
    out["refined"] = np.zeros(len(peaks), bool)
    for spectrum in each(spectra):
        own = np.flatnonzero(peaks["spectrum"] == spectrum.row)
        given = {name: values[own] for name, values in out.items()}
        given["index"] = peaks["index"].to_numpy()[own]
        if ((given["index"] < 0) | (given["index"] >= len(spectrum.y))).any():
            raise SpectrumError(spectrum.row, f"has {len(spectrum.y)} points. Give positions inside it.")
        given |= {name: spectrum.placed(given[name]) for name in ("index", "center_index")}
        better = refine_peaks(spectrum.y, given, np.ones(len(own), bool), options.max_scale)
        better["center_index"] = spectrum.stored(better["center_index"])
        for name, values in better.items():
            out[name][own] = values
    return peaks.assign(**{name: values for name, values in out.items() if name != "snr" or name in peaks})
