"""Plots as Bokeh figures for a page that has no Python behind it, and must stay small.

A spectrum goes into the page whole, so that zooming shows its true shape. As floats it would take 16 bytes
a point. Here it is rounded far below what can be seen, and stored as differences, which Bokeh's gzip
brings to one or two bytes. zoom.js unpacks them.
"""

from collections.abc import Iterator, Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import holoviews as hv
import numpy as np
from bokeh.models import ColumnDataSource, CustomJS, Toolbar
from bokeh.models.renderers.glyph_renderer import GlyphRenderer

from msw_flow.kernels.jit import Floats, Ints
from msw_flow.plots import style
from msw_flow.plots.downsampling import envelope
from msw_flow.plots.intensity_axis import curves_of
from msw_flow.plots.spectrum_plot import SpectrumPlot
from msw_flow.plots.traces import Trace
from msw_flow.stages.inputs import numbers

Pieces = Iterator[Any]  # What a section gives: HTML, plots, and the classes below.

_STEPS_PER_POINT = 32  # m/z is rounded to this share of the closest spacing,
_STEPS_PER_WIGGLE = 8  # and intensity to this share of the usual change from point to point,
_FEWEST_STEPS = 2**13  # with at least so many steps from lowest to highest.
_MOST_STEPS = 2**29  # So that second differences fit 32 bits.
_AROUND_PEAK = 2  # FWHM to each side: what a spectrum that is too long keeps in full.
_IMAGE_BITS = np.uint32(0xFFFF8000)  # Of a float32: more than two digits, and finer than any colour bar.
_FIGURES = ("snr", "height", "fwhm", "area", "scale", "centroid_error", "charge", "isotope", "error", "value")


class Zoomable(NamedTuple):
    """Plots above one another, whose curves go into the page in full."""

    plots: Sequence[SpectrumPlot]
    points: int  # The most that their curves may have together.

    @property
    def traces(self) -> list[Trace]:
        return [trace for plot in self.plots for trace in plot.traces]

    @property
    def thinned(self) -> bool:
        return any(len(trace.x) > self.points // len(self.traces) for trace in self.traces)


class Excerpt(NamedTuple):
    """Plots above one another, of which the page holds only the stretch that they start with."""

    plots: Sequence[SpectrumPlot]


class Row(NamedTuple):
    """Small plots that stand side by side."""

    plots: Sequence[Any]


def kept_points(trace: Trace, most: int) -> Ints:
    """All points or, of too many, the outline of the whole curve and every point of the highest peaks."""
    finite = np.isfinite(trace.y)
    if finite.sum() <= most:
        return np.flatnonzero(finite)
    kept = np.zeros(len(trace.x), bool)
    kept[envelope(trace.x, trace.y, None, most // 6)] = True
    by_height = np.argsort(-np.nan_to_num(trace.marks["intensity"].to_numpy()))
    mz = numbers(trace.peaks, "mz")[by_height]
    reach = _AROUND_PEAK * np.nan_to_num(numbers(trace.peaks, "fwhm"))[by_height]
    starts = (np.searchsorted(trace.x, mz - reach) - 4).clip(0)
    ends = np.searchsorted(trace.x, mz + reach) + 4
    fitting = np.cumsum(ends - starts) <= most - kept.sum()
    for start, end in zip(starts[fitting], ends[fitting], strict=True):
        kept[start:end] = True
    return np.flatnonzero(kept & finite)


def _packed(values: Floats, step: float, order: int) -> ColumnDataSource:
    """Multiples of `step`, differenced `order` times, with the sign in the lowest bit, byte by byte."""
    step = max(step, np.ptp(values) / _MOST_STEPS) or 1
    counts = np.round((values - values[0]) / step).astype(np.int64)
    for _ in range(order):
        counts = np.diff(counts, prepend=0)
    folded = ((counts << 1) ^ (counts >> 63)).astype("<u4")
    planes = folded.view(np.uint8).reshape(-1, 4).T.ravel()
    return ColumnDataSource({"bytes": planes}, tags=[float(values[0]), float(step), order])


def _changes(values: Floats) -> Floats:
    changes = np.abs(np.diff(values))
    return changes[changes > 0] if changes.any() else np.zeros(1)


def _column(plots: Sequence[SpectrumPlot]) -> tuple[Any, list[Any]]:
    """The plots with one m/z axis: as a whole, and each one's own figure."""
    drawn = [plot.draw(plot.start, every_label=True) for plot in plots]
    if len(drawn) == 1:
        figure = hv.render(drawn[0], backend="bokeh")
        return figure, [figure]
    column = style.styled(
        hv.Layout(drawn).cols(1), sizing_mode="stretch_width", merge_tools=False, toolbar=None
    )
    grid = hv.render(column, backend="bokeh")
    panels = [panel for panel, *_ in grid.children]
    for panel in panels:
        panel.toolbar_location = "right"
    return grid, panels


def _zoomable(piece: Zoomable) -> Any:
    figure, panels = _column(piece.plots)
    across = panels[0].x_range
    lines = [line for panel in panels for line in curves_of(panel)]
    axes: dict[bytes, ColumnDataSource] = {}  # Means share theirs.
    curves = []
    for trace, drawn in zip(piece.traces, lines, strict=True):
        kept = kept_points(trace, piece.points // len(lines))
        if len(kept) > len(drawn.data_source.data["mz"]):
            x, y = trace.x[kept], trace.y[kept]
            if x.tobytes() not in axes:
                axes[x.tobytes()] = _packed(x, _changes(x).min() / _STEPS_PER_POINT, 2)
            step = min(np.median(_changes(y)) / _STEPS_PER_WIGGLE, np.ptp(y) / _FEWEST_STEPS)
            curves.append([drawn.data_source, axes[x.tobytes()], _packed(y, step, 1)])
    if curves:
        code = files("msw_flow.plots.report").joinpath("zoom.js").read_text("utf-8")
        given = {"curves": curves, "across": across, "columns": style.COLUMNS}
        redraw = CustomJS(args=given, code=code, module=True)
        for end in ("start", "end"):
            across.js_on_change(end, redraw)
    return figure


def figure_of(piece: Any) -> Any:
    if isinstance(piece, Zoomable):
        figure = _zoomable(piece)
    elif isinstance(piece, Excerpt):
        figure, panels = _column(piece.plots)
        panels[0].x_range.bounds = piece.plots[0].start
    else:
        figure = hv.render(piece[()] if isinstance(piece, hv.DynamicMap) else piece, backend="bokeh")
    for toolbar in figure.select({"type": Toolbar}):
        toolbar.autohide = True
    for drawn in figure.select({"type": GlyphRenderer}):
        data = drawn.data_source.data
        for name in data.keys() & set(_FIGURES):
            data[name] = np.asarray(data[name], np.float32)
        if "image" in data:
            bits = np.ascontiguousarray(data["image"][0], np.float32).view(np.uint32)
            data["image"] = [(bits & _IMAGE_BITS).view(np.float32)]
    return figure
