"""Spectra as curves: with their peaks, or before and after smoothing."""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import CustomJS, Line, Range1d

from msw_flow.errors import ConfigError
from msw_flow.kernels.jit import Floats
from msw_flow.plots import style
from msw_flow.plots.downsampling import envelope, extent, nearest
from msw_flow.plots.peak_status import PEAK, colors, verdicts
from msw_flow.plots.selection import Chosen, choose
from msw_flow.plots.style import styled

INTENSITY = hv.Dimension("intensity", label="Intensity")
HOVERED = ("centroid", "snr", "height", "fwhm", "area", "scale")

# The browser's part of `fit_intensity`, so that it works in a saved page too.
_FIT = """
let low = Infinity, high = -Infinity
for (const {data} of sources)
  data.mz.forEach((mz, k) => {
    const y = data.intensity[k]
    if (mz >= across.start && mz <= across.end && isFinite(y))
      [low, high] = [Math.min(low, y), Math.max(high, y)]
  })
if (low < high) {
  const [to, from] = log ? [Math.log, Math.exp] : [Number, Number], room = margin * (to(high) - to(low))
  up.setv({start: from(to(low) - room), end: from(to(high) + room)})
}
"""
_MARGIN = 0.06


def curve(x: Floats, y: Floats, window: Any, axis: Any, label: str = "", **options: Any) -> hv.Curve:
    kept = envelope(x, y, window, options.pop("columns", style.COLUMNS), options.pop("log", False))
    element = hv.Curve((x[kept], y[kept]), axis, INTENSITY, label=label)
    return styled(element, **{"color": style.INK, "line_width": 1} | options)


def marks_table(table: pd.DataFrame, x: Floats, y: Floats) -> pd.DataFrame:
    """What a plot shows of each peak: its place on the curve, its figures and its verdict."""
    mz = table["mz"].to_numpy(float)
    columns = {"mz": mz, "intensity": y[nearest(x, mz)] if len(x) else np.full(len(mz), np.nan)}
    columns |= {name: table[name].to_numpy(float) for name in HOVERED if name in table}
    return pd.DataFrame(columns | {"verdict": verdicts(table)})


def marker_hover(marks: pd.DataFrame, axis: Any) -> Any:
    places = [(name, f"@{name}{style.MZ_FORMAT}") for name in ("mz", "centroid") if name in marks]
    figures = [(name, f"@{name}") for name in ("intensity", *HOVERED[1:], "verdict") if name in marks]
    return style.hover((axis.label, places[0][1]), *places[1:], *figures)


def markers(marks: pd.DataFrame, axis: Any, label: str = "", **options: Any) -> hv.Scatter:
    element = hv.Scatter(marks, axis, [INTENSITY, *marks.columns[2:]], label=label)
    look = {"line_color": "white", "line_width": 0.5}
    return styled(element, **look | options, tools=marker_hover(marks, axis))


def _lines(marks: pd.DataFrame, floor: float, axis: Any, label: str, color: str) -> hv.Segments:
    ends = marks.assign(foot_mz=marks["mz"], foot=floor)
    element = hv.Segments(ends, [axis, INTENSITY, "foot_mz", "foot"], list(marks.columns[2:]), label=label)
    return styled(element, color=color, line_width=1.2, tools=marker_hover(marks, axis))


def fit_intensity(plot: Any, _: Any) -> None:
    """A hook by which the intensity axis follows the curves in view, unless `ylim` is given."""
    figure = plot.state
    if plot.handles.get("fitted") or any(end is not None and np.isfinite(end) for end in plot.ylim):
        return
    plot.handles["fitted"], across = True, figure.x_range
    sources = [drawn.data_source for drawn in figure.renderers if isinstance(drawn.glyph, Line)]
    sources = [source for source in sources if {"mz", "intensity"} <= source.data.keys()]
    mz, y = (np.concatenate([[], *(source.data[key] for source in sources)]) for key in ("mz", "intensity"))
    y = y[(mz >= across.start) & (mz <= across.end)]
    low, high = extent(np.log(y) if plot.logy else y)
    ends = np.array([low, high]) + _MARGIN * (high - low) * np.array([-1, 1])
    figure.y_range = Range1d(*(np.exp(ends) if plot.logy else ends))
    given = {"sources": sources, "across": across, "up": figure.y_range, "log": plot.logy, "margin": _MARGIN}
    fit = CustomJS(args=given, code=_FIT)
    for model, name in [(across, "start"), (across, "end"), *((source, "data") for source in sources)]:
        model.js_on_change(name, fit)


def _frame(title: str, window: Any, log: str = "") -> dict[str, Any]:
    axes = {"xlim": window, "logx": "x" in log, "logy": "y" in log, "show_grid": True}
    return style.frame(title, 320, "width", fit_intensity) | axes | {"legend_position": "top_right"}


def with_peaks(
    one: Chosen,
    table: pd.DataFrame,
    title: str,
    mz_range: Any = None,
    marks: str = "points",
    log: str = "",
    columns: int = style.COLUMNS,
) -> hv.DynamicMap:
    x, y = one.curve()
    log = log if ((x > 0) & (y > 0)).any() else ""
    if "x" in log:
        x, y = x[x > 0], y[x > 0]
    if "y" in log:
        y = np.where(y > 0, y, np.nan)
    start, shown, layers = style.checked_range(mz_range, extent(x)), marks_table(table, x, y), []
    for verdict, rows in shown.groupby("verdict"):
        label, color = str(verdict) if "accepted" in table else "", colors(table)[str(verdict)]
        if marks == "lines":
            layers.append(_lines(rows, extent(y)[0], one.axis, label, color))
        else:
            layers.append(markers(rows, one.axis, label, color=color, size=7 if verdict == PEAK else 5))
    options = _frame(title, start, log)

    def draw(window: Any) -> hv.Overlay:
        line = curve(x, y, window, one.axis, columns=columns, log="x" in log)
        return styled(hv.Overlay([line, *layers]), **options)

    return style.zooming(draw, start)


def spectrum(
    spectra: Any,
    peaks: Any = None,
    *,
    spectrum: int | str = 0,
    mz_range: tuple[float | None, float | None] | None = None,
    marks: str = "points",
    log: str = "",
    title: str | None = None,
    dim: str | None = None,
) -> hv.DynamicMap:
    """One spectrum with its peaks.

    Parameters
    ----------
    peaks
        A peak table, or sample indices. Rows from `keep_rejected` take the colour of the rule they fail.
    spectrum
        Its number or name.
    mz_range
        The zoom to start from.
    marks
        "points" or "lines".
    log
        The logarithmic axes: "", "x", "y" or "xy".
    """
    if marks not in ("points", "lines"):
        raise ConfigError(f"marks cannot be {marks!r}. Choose 'points' or 'lines'.", "marks")
    if log not in ("", "x", "y", "xy", "yx"):
        raise ConfigError(f"log cannot be {log!r}. Choose '', 'x', 'y' or 'xy'.", "log")
    one = choose(spectra, spectrum, dim)
    return with_peaks(one, one.rows(peaks), one.name if title is None else title, mz_range, marks, log)


def smoothing(
    spectra: Any,
    after: Any = None,
    *,
    spectrum: int | str = 0,
    mz_range: tuple[float | None, float | None] | None = None,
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
    before, smooth = one.curve(), other.curve()
    start = style.checked_range(mz_range, extent(before[0]))
    whole = _frame(one.name if title is None else title, start)

    def draw(window: Any) -> hv.Overlay:
        tools = style.hover((one.axis.label, f"@mz{style.MZ_FORMAT}"), ("after", "@intensity"))
        layers = [
            curve(*before, window, one.axis, "before", color=style.FAINT),
            curve(*smooth, window, one.axis, "after", line_width=1.4, tools=tools),
        ]
        return styled(hv.Overlay(layers), **whole)

    return style.zooming(draw, start)
