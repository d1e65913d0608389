"""What `fit_peaks` made of a spectrum: each peak's own curve, their sum, and what is left over."""

from dataclasses import replace
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.engine.registry import find_stage
from msw_flow.engine.rows import accepted
from msw_flow.errors import ConfigError
from msw_flow.kernels.jit import Floats
from msw_flow.plots import style
from msw_flow.plots.downsampling import Window
from msw_flow.plots.peak_labels import LABELS
from msw_flow.plots.selection import Chosen, choose
from msw_flow.plots.spectra import Range, plot_of, trace_of
from msw_flow.plots.spectrum_plot import SpectrumPlot
from msw_flow.plots.traces import INTENSITY, Trace

_MOST_COMPONENTS = 300  # In view. More would be narrower than a few pixels.
_ADDED = "#e69f00"
_FOUND = "#0072b2"


def _along_spectrum(x: Floats, curves: pd.DataFrame, column: str) -> Floats:
    """A column of the fitted curves at each point of the spectrum, and NaN where nothing was fitted."""
    values = np.full(len(x), np.nan)
    values[np.searchsorted(x, curves["mz"]).clip(0, len(x) - 1)] = curves[column]
    return values


class _Components:
    """Each fitted peak as a shaded shape that stands on the baseline."""

    def __init__(self, curves: pd.DataFrame, peaks: pd.DataFrame, axis: hv.Dimension) -> None:
        self._axis = axis
        self._columns = curves[["mz", "baseline", "component"]].to_numpy(float)
        self._rows = curves.groupby("peak").indices
        self._peaks = peaks.iloc[list(self._rows)].assign(peak=list(self._rows))

    def _outline(self, peak: int) -> Floats:
        mz, baseline, component = self._columns[self._rows[peak]].T
        return np.column_stack([np.append(mz, mz[::-1]), np.append(baseline + component, baseline[::-1])])

    def __call__(self, window: Window) -> list[hv.Element]:
        peaks = self._peaks
        peaks = peaks[(peaks["mz_right"] >= window[0]) & (peaks["mz_left"] <= window[1])]
        peaks = peaks.nlargest(_MOST_COMPONENTS, "height")
        layers = []
        for status, name, color in (("fitted", "component", _FOUND), ("added", "hidden peak", _ADDED)):
            if len(every := self._peaks["peak"][self._peaks["fit_status"] == status]):
                shown = peaks["peak"][peaks["fit_status"] == status]
                # With none in view, one from elsewhere gives the legend its swatch.
                outlines = [self._outline(peak) for peak in (shown if len(shown) else every[:1])]
                shapes = hv.Polygons(outlines, [self._axis, INTENSITY], label=name)
                look = {"fill_color": color, "fill_alpha": 0.25, "line_color": color, "line_width": 0.8}
                layers.append(style.styled(shapes, **look, show_legend=True, apply_ranges=False))
        return layers


def _zero(axis: hv.Dimension, window: Window) -> list[hv.Element]:
    line = hv.HLine(0, kdims=[axis, INTENSITY])
    return [style.styled(line, color=style.FAINT, line_width=1, level="underlay", apply_ranges=False)]


def fit_plots(one: Chosen, peaks: pd.DataFrame, **look: Any) -> tuple[SpectrumPlot, SpectrumPlot]:
    """The spectrum with its fit, and the residual. `peaks` are all of this spectrum's."""
    if "fit_status" not in peaks:
        raise ConfigError("These peaks were not fitted. Give the result of fit_peaks, or run with --fit.")
    peaks = accepted(peaks)
    unlabelled = peaks.drop(columns=[name for name in one.chunk.coords if name != "mz"], errors="ignore")
    curves = find_stage("fitted_curves")(one.chunk, unlabelled.assign(spectrum=0))
    labelled = peaks.drop(columns=["envelope", "charge"], errors="ignore")  # Envelopes would hide the fit.
    measured = replace(trace_of(one, labelled, "measured"), color="#9aa5b1", width=2.4)
    total = Trace(measured.x, _along_spectrum(measured.x, curves, "fit"), "fit", color=style.PEAK)
    upper = plot_of([measured, total], one.axis, marks="none", **look)
    upper = replace(upper, under=(_Components(curves, peaks, one.axis),), xlabel="")
    left_over = Trace(measured.x, _along_spectrum(measured.x, curves, "residual"))
    lower = SpectrumPlot((left_over,), one.axis, mz_range=upper.start, ylabel="Residual", height=150)
    return upper, replace(lower, under=(partial(_zero, one.axis),))


def stacked(plots: tuple[SpectrumPlot, ...]) -> hv.Layout:
    """One plot above the other, with one m/z axis."""
    return (
        hv.Layout([plot.live() for plot in plots]).cols(1).opts(backend="bokeh", sizing_mode="stretch_width")
    )


def fit(
    spectra: xr.DataArray,
    peaks: Any,
    *,
    spectrum: int | str = 0,
    mz_range: Range = None,
    labels: int = LABELS,
    title: str | None = None,
    dim: str | None = None,
) -> hv.Layout:
    """One spectrum with the components that `fit_peaks` found and their sum, above the residual.

    `peaks` is the result of `fit_peaks`. The rest are as for `spectrum`.
    """
    one = choose(spectra, spectrum, dim)
    title = one.name if title is None else title
    return stacked(fit_plots(one, one.rows(peaks), mz_range=mz_range, labels=labels, title=title))
