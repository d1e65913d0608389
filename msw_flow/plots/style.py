"""The look that all plots share, and getting HoloViews ready without asking the user to."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh
import numpy as np
import panel as pn
from bokeh.models import BasicTickFormatter, BoxZoomTool, HoverTool, PanTool, WheelZoomTool
from bokeh.models.annotations.legends import ColorBar

from msw_flow.errors import ConfigError
from msw_flow.kernels.jit import Floats
from msw_flow.plots.downsampling import Window

COLUMNS = 1200  # About the pixels across a plot.
CELLS = 640  # Across an image. A browser drops columns, and their peaks, where they outnumber its pixels.
INK, PEAK, FAINT = "#27496d", "#d1452b", "#b4bcc6"
MZ = hv.Dimension("mz", label="m/z")
MZ_FORMAT = "{0.0[000]}"


def prepare_notebook() -> None:
    """In a notebook, send it Bokeh's scripts, once and from the installed package."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel") and not (hv.extension._loaded and "bokeh" in hv.Store.loaded_backends()):
        pn.config.inline = True  # type: ignore[misc]
        hv.extension("bokeh", inline=True, logo=False)


def plain(text: object) -> str:
    """Text that Bokeh will not take for TeX or MathML, as it would any that starts like them."""
    return f"\u200b{text}" if str(text).lstrip().startswith(("$$", "\\", "<")) else str(text)


def styled(element: Any, **options: Any) -> Any:
    return element.opts(backend="bokeh", **options)


def hover(*rows: tuple[str, str]) -> list[HoverTool]:
    return [HoverTool(tooltips=list(rows), visible=False)]


def on_creation(change: Callable[[Any], None]) -> Callable[[Any, Any], None]:
    """A hook that changes each new Bokeh figure once. HoloViews calls hooks at every redraw."""

    def hook(plot: Any, _: Any) -> None:
        if not plot.handles.get(hook):
            plot.handles[hook] = True
            change(plot.state)

    return hook


def _tidy(along: str, figure: Any) -> None:
    figure.toolbar.logo = None
    figure.output_backend = "canvas"  # WebGL gains nothing on so few points, and not every browser has it.
    figure.outline_line_color = "#d9dee4"
    figure.grid.grid_line_color = "#eef1f4"
    for axis in figure.axis:
        axis.update(axis_label_text_font_style="normal", axis_line_color=FAINT)
        axis.update(major_tick_line_color=FAINT, minor_tick_line_color=None)
    if isinstance(figure.xaxis[0].formatter, BasicTickFormatter):
        figure.xaxis[0].formatter.use_scientific = False
    if isinstance(figure.yaxis[0].formatter, BasicTickFormatter):
        figure.yaxis[0].formatter.update(power_limit_low=-6, power_limit_high=7)
    for bar in figure.select(ColorBar):
        bar.update(title_text_font_style="normal", width=10, bar_line_color=None)
    for tool in figure.select(WheelZoomTool):
        tool.update(dimensions=along, modifiers={"ctrl": True})  # The bare wheel scrolls the page.
    for tool in figure.select(PanTool):
        tool.dimensions = along
    for tool in figure.select(BoxZoomTool):
        tool.dimensions = along


def frame(title: object, height: int, along: str = "width", *hooks: Any) -> dict[str, Any]:
    """The options of a whole plot. Zooming and panning act `along` its "width", or "both" ways."""
    return {
        "title": plain(title).replace("{", "{{").replace("}", "}}"),  # HoloViews formats it.
        "height": height,
        "responsive": True,
        "active_tools": ["box_zoom", "wheel_zoom"],
        "fontsize": {"title": "11pt", "labels": "10pt", "legend": "9pt"},
        "hooks": [on_creation(partial(_tidy, along)), *hooks],
    }


def raster(values: Floats, x: Window, y: Window, dimensions: list[Any], value: Any) -> hv.Image:
    """An image that fills these windows. The first row of `values` lies at the lowest `y`."""
    bounds = (x[0], y[0], x[1], y[1])
    return hv.Image(np.asarray(values[::-1], np.float32), dimensions, [value], bounds=bounds)


def palette(darkest: tuple[int, int, int], power: float) -> list[str]:
    """Colours from white to this one."""
    shares = np.linspace(0, 1, 256)[:, None] ** power
    return ["#" + bytes(row.astype(np.uint8)).hex() for row in 255 - shares * (255 - np.array(darkest))]


def log_limits(values: Floats, quantile: float) -> Window:
    """Limits for logarithmic colours: from that quantile of the positive values to the highest."""
    positive = values[np.isfinite(values) & (values > 0)]
    if not len(positive):
        return 1.0, 10.0
    top, typical = (
        float(positive.max()),
        float(np.quantile(positive[:: len(positive) // 50_000 + 1], quantile)),
    )
    return min(max(typical, top * 1e-5), top / 2), top


def checked_range(mz_range: Any, whole: Window) -> Window:
    if mz_range is None:
        return whole
    try:
        low, high = (float(own if end is None else end) for end, own in zip(mz_range, whole, strict=True))
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high:
        raise ConfigError(f"mz_range cannot be {mz_range!r}. Give (low, high).", "mz_range")
    return low, high


def zooming(draw: Callable[[Any], Any], start: Window) -> hv.DynamicMap:
    """A plot that is drawn again for each new range of x."""
    return hv.DynamicMap(lambda x_range: draw(x_range or start), streams=[hv.streams.RangeX()])
