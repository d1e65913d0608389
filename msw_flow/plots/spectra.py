"""Spectra as curves: alone, overlaid, mirrored, or before and after smoothing."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.errors import ConfigError
from msw_flow.plots import style
from msw_flow.plots.groups import level_text
from msw_flow.plots.peak_labels import LABELS
from msw_flow.plots.selection import Chosen, choose, flattened
from msw_flow.plots.spectrum_plot import SpectrumPlot
from msw_flow.plots.traces import Trace
from msw_flow.stages.inputs import label, numbers

Range = tuple[float | None, float | None] | None
MOST_TRACES = 28  # As many as there are colours.


def trace_of(one: Chosen, peaks: pd.DataFrame, name: str | None = None) -> Trace:
    return Trace(*one.outline(), one.name if name is None else name, peaks)


def _scaled(trace: Trace, factor: float) -> Trace:
    sizes = {
        name: numbers(trace.peaks, name) * abs(factor) for name in ("height", "area") if name in trace.peaks
    }
    return replace(trace, y=trace.y * factor, peaks=trace.peaks.assign(**sizes), mirrored=factor < 0)


def _in_percent(trace: Trace, mz_range: Range) -> Trace:
    low, high = style.checked_range(mz_range, (-np.inf, np.inf))
    top = np.fmax.reduce(np.abs(trace.y[(trace.x >= low) & (trace.x <= high)]), initial=0)
    return _scaled(trace, 100 / top) if top else trace


def _positive(trace: Trace, log: str) -> Trace:
    """The part that logarithmic axes can show."""
    kept = trace.x > 0 if "x" in log else slice(None)
    y = np.where(trace.y > 0, trace.y, np.nan) if "y" in log else trace.y
    return replace(trace, x=trace.x[kept], y=y[kept])


def plot_of(
    traces: Sequence[Trace],
    axis: hv.Dimension,
    *,
    mz_range: Range = None,
    marks: str = "points",
    labels: int = LABELS,
    log: str = "",
    title: str = "",
    relative: bool = False,
    mirrored: bool = False,
    by: str | None = None,
) -> SpectrumPlot:
    """Check the options that plots of spectra share, and apply them."""
    if marks not in ("points", "lines", "none"):
        raise ConfigError(f"marks cannot be {marks!r}. Choose 'points', 'lines' or 'none'.", "marks")
    if log not in ("", "x", "y", "xy", "yx"):
        raise ConfigError(f"log cannot be {log!r}. Choose '', 'x', 'y' or 'xy'.", "log")
    if not isinstance(labels, int | np.integer) or labels < 0:
        raise ConfigError(f"labels cannot be {labels!r}. Give the most to show at once, or 0.", "labels")
    if not any(((trace.x > 0) & (trace.y > 0)).any() for trace in traces):
        log = ""
    traces = [_positive(trace, log) for trace in traces]
    if relative:
        traces = [_in_percent(trace, mz_range) for trace in traces]
    most = LABELS if labels is True else int(labels)
    plot = SpectrumPlot(
        tuple(traces), axis, title, mz_range, marks, most, log, legend_title=by or "", percent=relative
    )
    if mirrored:
        plot = replace(plot, traces=(traces[0], _scaled(traces[1], -1)), height=500)
    return plot


def spectrum(
    spectra: xr.DataArray,
    peaks: Any = None,
    *,
    spectrum: int | str = 0,
    mz_range: Range = None,
    marks: str = "points",
    labels: int = LABELS,
    log: str = "",
    title: str | None = None,
    dim: str | None = None,
) -> hv.DynamicMap:
    """One spectrum with its peaks, each labelled with its m/z where there is room.

    Parameters
    ----------
    peaks
        A peak table, or sample indices. Rows from `keep_rejected` take the colour of the rule they fail.
        With the result of `deisotope`, a line joins each envelope and its first peak has the charge.
    spectrum
        Its number or name.
    mz_range
        The zoom to start from.
    marks
        "points", "lines" or "none".
    labels
        The most labels in view at once. The strongest peaks get them, and zooming in brings others.
    log
        The logarithmic axes: "", "x", "y" or "xy".
    """
    one = choose(spectra, spectrum, dim)
    title = one.name if title is None else title
    trace = trace_of(one, one.rows(peaks))
    return plot_of(
        [trace], one.axis, mz_range=mz_range, marks=marks, labels=labels, log=log, title=title
    ).live()


def listed(wanted: Sequence[int | str] | None, count: int) -> list[int | str]:
    """The spectra to overlay: those named, or all of a small batch."""
    if wanted is None:
        wanted = range(count)
    chosen: list[int | str] = [wanted] if isinstance(wanted, int | str) else list(wanted)
    if not 0 < len(chosen) <= MOST_TRACES:
        raise ConfigError(
            f"An overlay holds 1 to {MOST_TRACES} spectra, and these are {len(chosen):,}. Pick some with "
            "spectra=, average them with mean_spectrum, or plot the gel.",
            "spectra",
        )
    return chosen


def paired(wanted: Sequence[int | str]) -> list[int | str]:
    if isinstance(wanted, int | str) or len(wanted) != 2:
        raise ConfigError(f"spectra cannot be {wanted!r}. Give two: the upper and the lower.", "spectra")
    return list(wanted)


def _traces(
    data: xr.DataArray, peaks: Any, wanted: Sequence[int | str] | None, by: str | None, dim: str | None
) -> tuple[list[Trace], hv.Dimension]:
    batch, axis = flattened(data, dim)
    names = None if by is None else label(batch, by, "by")
    chosen = [choose(data, which, dim) for which in listed(wanted, batch.sizes["spectrum"])]
    traces = [
        trace_of(one, one.rows(peaks), None if names is None else level_text(names[one.number]))
        for one in chosen
    ]
    return traces, axis


def overlay(
    data: xr.DataArray,
    peaks: Any = None,
    *,
    spectra: Sequence[int | str] | None = None,
    by: str | None = None,
    relative: bool = False,
    mz_range: Range = None,
    marks: str = "none",
    labels: int = LABELS,
    log: str = "",
    title: str = "",
    dim: str | None = None,
) -> hv.DynamicMap:
    """Several spectra on one axis, each in its colour. A click in the legend fades one.

    Parameters
    ----------
    spectra
        Their numbers or names. By default all, up to 28.
    by
        A label to name them by in the legend, such as "dose".
    relative
        Scale each to 100 at its highest point in `mz_range`.

    The rest are as for `spectrum`.
    """
    look: dict[str, Any] = {
        "mz_range": mz_range,
        "marks": marks,
        "labels": labels,
        "log": log,
        "title": title,
        "by": by,
    }
    return plot_of(*_traces(data, peaks, spectra, by, dim), relative=relative, **look).live()


def mirror(
    data: xr.DataArray,
    peaks: Any = None,
    *,
    spectra: Sequence[int | str] = (0, 1),
    by: str | None = None,
    relative: bool = True,
    mz_range: Range = None,
    marks: str = "none",
    labels: int = LABELS,
    title: str = "",
    dim: str | None = None,
) -> hv.DynamicMap:
    """Two spectra head to tail: the first upwards, and the second downwards. Options are as for `overlay`."""
    look: dict[str, Any] = {"mz_range": mz_range, "marks": marks, "labels": labels, "title": title, "by": by}
    return plot_of(
        *_traces(data, peaks, paired(spectra), by, dim), relative=relative, mirrored=True, **look
    ).live()


def smoothing(
    spectra: xr.DataArray,
    after: Any = None,
    *,
    spectrum: int | str = 0,
    mz_range: Range = None,
    title: str | None = None,
    dim: str | None = None,
    **options: Any,
) -> hv.DynamicMap:
    """One spectrum before and after smoothing.

    `after` is any stage's result for these spectra. By default it is that of `smooth_dwt(**options)`.
    """
    from msw_flow.stages.preprocessing.smooth_dwt import smooth_dwt

    if after is not None and options:
        raise ConfigError(f"Give after or options for smooth_dwt, not both. Leave out {', '.join(options)}.")
    one = choose(spectra, spectrum, dim)
    other = Chosen(smooth_dwt(one.chunk, **options)) if after is None else choose(after, one.number, dim)
    traces = (
        Trace(*one.curve(), "before", color=style.FAINT),
        Trace(*other.curve(), "after", color=style.INK, width=1.4),
    )
    return SpectrumPlot(traces, one.axis, one.name if title is None else title, mz_range).live()
