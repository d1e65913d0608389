"""`fitted_curves`: what a fit looks like, sample by sample."""

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.engine.rows import Spectrum, tabulated
from msw_flow.engine.stage import stage
from msw_flow.kernels.auto.summary import learn_summary
from msw_flow.kernels.fitting.clusters import ranges
from msw_flow.kernels.fitting.curves import recover
from msw_flow.kernels.fitting.shapes import render
from msw_flow.kernels.jit import Floats, Ints
from msw_flow.parameters import Options
from msw_flow.stages.fitting.fitting import check_inside
from msw_flow.stages.inputs import numbers, require, rows_by_spectrum

_PARAMETERS = ["centroid", "fwhm", "height"]
_COLUMNS: dict[str, type] = dict.fromkeys(("peak", "cluster", "index"), np.int64)
_COLUMNS |= dict.fromkeys(("mz", "component", "baseline", "fit", "residual"), np.float64)
_BEYOND_BOUNDS = 0.5  # In FWHM, so that a curve is seen to reach the baseline.
_NEGLIGIBLE = 1e-6  # The share of a peak's height at which its tail is left out of the sum.


def _curves(spectrum: Spectrum, table: pd.DataFrame) -> dict[str, Floats | Ints]:
    is_fitted = table["fit_status"].isin(["fitted", "added"]).to_numpy()
    everything = np.column_stack([numbers(table, name) for name in _PARAMETERS])
    rows = np.flatnonzero(is_fitted)
    check_inside(spectrum, everything[rows, 0])
    summary = learn_summary(spectrum.mz, spectrum.y) if len(rows) else None
    if summary is None:
        return dict.fromkeys(_COLUMNS, np.empty(0))
    peaks = everything[rows]
    centre, fwhm, height = peaks.T
    shape, baseline = recover(
        spectrum.mz, spectrum.y, summary, peaks[centre.argsort()], everything[~is_fitted]
    )
    fit = baseline + render(spectrum.mz, np.zeros(len(baseline)), shape, peaks, _NEGLIGIBLE * height)

    first = np.searchsorted(spectrum.mz, numbers(table, "mz_left")[rows] - _BEYOND_BOUNDS * fwhm)
    end = np.searchsorted(spectrum.mz, numbers(table, "mz_right")[rows] + _BEYOND_BOUNDS * fwhm)
    index = ranges(first, end)[0]
    peak = np.repeat(np.arange(len(rows)), end - first)
    mz = spectrum.mz[index]
    return {
        "peak": rows[peak],
        "cluster": table["cluster"].to_numpy()[rows[peak]],
        "index": spectrum.stored(index),
        "mz": mz,
        "component": height[peak] * shape((mz - centre[peak]) / fwhm[peak]),
        "baseline": baseline[index],
        "fit": fit[index],
        "residual": (spectrum.y - fit)[index],
    }


@stage(takes={"spectra": "spectra", "peaks": "peaks"}, gives="table")
def fitted_curves(spectra: xr.DataArray, peaks: pd.DataFrame, options: Options) -> pd.DataFrame:
    """The curves of the peaks that `fit_peaks` gave, for plotting or for checking a fit.

    It needs only that table, which may have been stored, and its spectra. Give all the peaks of a
    spectrum: one that is left out shows in the residual.

    Returns
    -------
    One row for each fitted peak and each sample under it. `peak` is the peak's position among the
    rows of its spectrum, from 0, and `cluster` is its cluster. `index` and `mz` are the sample's.
    `component` is that peak alone, above the `baseline`. `fit` is the baseline with all components,
    and `residual` is the intensity less the fit.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(1)
    >>> curves = spectra.msw.fitted_curves(spectra.msw.fit_peaks(spectra.msw.detect_peaks()))
    >>> list(curves)[-5:]
    ['mz', 'component', 'baseline', 'fit', 'residual']
    """
    require(
        peaks, "peaks", "fit_peaks", "fit_status", "spectrum", "cluster", "mz_left", "mz_right", *_PARAMETERS
    )
    rows = list(rows_by_spectrum(peaks, len(spectra)))
    return tabulated(spectra, lambda spectrum: _curves(spectrum, peaks.iloc[rows[spectrum.row]]), _COLUMNS)
