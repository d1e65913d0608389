"""`detect_peaks`: the whole job in one task per chunk, by any method."""

import warnings
from typing import Any

import pandas as pd
import xarray as xr

from msw_flow.engine.stage import stage
from msw_flow.errors import MswFlowWarning
from msw_flow.stages.detection.method_auto import AUTO
from msw_flow.stages.detection.method_cwt import CWT
from msw_flow.stages.detection.method_dwt import DWT
from msw_flow.stages.detection.method_mrd import MRD
from msw_flow.stages.detection.peak_table import Method, peak_table

# The first is the default. Each one's options have a field `method` with its name.
METHODS: dict[str, Method] = {
    "auto": AUTO,
    "cwt": CWT,
    "dwt": DWT,
    "mrd": MRD,
}


@stage({name: method.options for name, method in METHODS.items()}, gives="peaks")
def detect_peaks(spectra: xr.DataArray, options: Any) -> pd.DataFrame:
    """Find peaks: one row for each, ordered by spectrum and position.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(2, length=4000, peaks=5)
    >>> spectra.msw.detect_peaks(false_peaks=0.001).groupby("spectrum").size().tolist()
    [5, 5]
    >>> classic = spectra.msw.detect_peaks(method="cwt", snr_threshold=5)
    """
    method = METHODS[options.method]
    if method is AUTO and ": smooth_dwt(" in str(spectra.attrs.get("history", "")):
        message = (
            "Method auto measures the noise, which smooth_dwt has removed, so it may report hundreds of "
            "false peaks. Detect on the spectra before smooth_dwt, or set method to 'cwt'."
        )
        warnings.warn(message, MswFlowWarning, stacklevel=2)
    own = method.columns(options)
    return peak_table(
        spectra, options, lambda one: method.find(one, options), own, method.last_columns(options)
    )
