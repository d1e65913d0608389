"""The look that all plots share, and getting HoloViews ready without asking the user to."""

import re
import sys
from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any

import holoviews as hv
import holoviews.plotting.bokeh
import numpy as np
import pandas as pd
import panel as pn
from bokeh.models import (
    BasicTickFormatter,
    BoxZoomTool,
    HoverTool,
    LinearColorMapper,
    PanTool,
    WheelZoomTool,
)
from bokeh.models.annotations.labels import Title
from bokeh.models.annotations.legends import ColorBar, Legend
from bokeh.palettes import Category20b, Viridis256

from msw_flow.errors import ConfigError
from msw_flow.kernels.jit import Floats
from msw_flow.plots import ticks
from msw_flow.plots.downsampling import Window
from msw_flow.plots.hooks import Hook, on_creation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLUMNS = 1200  # About the pixels across a plot.
CELLS = 640  # Across an image. A browser drops columns, and their peaks, where they outnumber its pixels.
INK = "#27496d"
PEAK = "#d1452b"
FAINT = "#b4bcc6"
TEXT = "#1f2933"
# Okabe and Ito's colours, which colour-blind readers can tell apart, without their yellow; then others.
CATEGORIES: tuple[str, ...] = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#222222",
    "#8c6bb1",
)
CATEGORIES += Category20b[20][1::2] + Category20b[20][::2]
_LEGEND: dict[str, Any] = {"border_line_color": None, "click_policy": "mute", "padding": 6, "margin": 8}
_LEGEND |= {"title_text_font_style": "normal", "title_text_font_size": "9pt"}
_LEGEND_ROWS = 14
_MOST_LETTERS = 32  # Of a name in a legend or at a tick.
_MARKUP = re.compile(r"(?<=\$)(?=\$)|(?<=\\)(?=[(\[])|^(?=\s*[<_])")
MZ = hv.Dimension("mz", label="m/z")
MZ_FORMAT = "{0.0[000]}"

# As `hv.extension` would, make `hv.opts.Curve` and the like known.
hv.Store.set_current_backend(hv.Store.current_backend)


def prepare_notebook() -> None:
    """In a notebook, send it Bokeh's scripts, once and from the installed package."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel") and not (hv.extension._loaded and "bokeh" in hv.Store.loaded_backends()):
        pn.config.inline = True  # type: ignore[misc]
        hv.extension("bokeh", inline=True, logo=False)


def plain(text: object) -> str:
    """Text that is shown as it is.

    Bokeh would take what stands between `$$`, or the like, for TeX, and a leading `<` for MathML.
    Matplotlib's legends skip a name that starts with an underscore. An invisible space stops each.
    """
    return _MARKUP.sub("\N{ZERO WIDTH SPACE}", str(text))


def short(text: object) -> str:
    """A name for a tick or a legend. Long names are paths, which differ at their ends."""
    name = " ".join(str(text).split())
    return plain(name if len(name) <= _MOST_LETTERS else f"…{name[1 - _MOST_LETTERS :]}")


def legend_names(names: Sequence[object]) -> list[str]:
    """Short names, none of them empty or like another: a legend would merge those."""
    shown: list[str] = []
    for name in names:
        text = first = short(name) or "(none)"
        repeat = 1
        while text in shown:
            repeat += 1
            text = f"{first} ({repeat})"
        shown.append(text)
    return shown


def _as_numbers(groups: Sequence[object]) -> pd.Series:
    return pd.to_numeric(pd.Series(groups, dtype=object), errors="coerce")


def is_series(groups: Sequence[object]) -> bool:
    """Whether these are three or more numbers, such as doses."""
    return len(groups) > 2 and bool(_as_numbers(groups).notna().all())


def colors_for(groups: Sequence[object]) -> list[str]:
    """A colour for each group. A series runs from dark to light."""
    if is_series(groups):
        shares = (_as_numbers(groups).rank(method="first") - 1) / (len(groups) - 1)
        return [Viridis256[round(220 * share)] for share in shares]  # The last yellows are too pale on white.
    return [color for color, _ in zip(cycle(CATEGORIES), groups, strict=False)]


def styled(element: Any, **options: Any) -> Any:
    """Give an element Bokeh's options and, once Matplotlib's back end is loaded, their counterparts."""
    element = element.opts(backend="bokeh", **options)
    if "matplotlib" in hv.Store.renderers and not isinstance(element, hv.Layout):
        from msw_flow.plots.paper import translate

        translate(element)
    return element


def hover(*rows: tuple[str, str]) -> list[HoverTool]:
    return [HoverTool(tooltips=list(rows), visible=False)]


def legend_beside(entries: int) -> dict[str, Any]:
    """Options that put the legend to the right of the plot, where it covers nothing."""
    columns = -(-min(entries, len(CATEGORIES)) // _LEGEND_ROWS)
    look = {"legend_position": "right", "legend_opts": _LEGEND | {"location": "top_left", "spacing": 0}}
    return look | ({"legend_cols": columns} if columns > 1 else {})


def legend_above() -> dict[str, Any]:
    return {"legend_position": "top", "legend_opts": _LEGEND | {"location": "top_right", "spacing": 12}}


def unsigned(most: float = 1e300) -> Hook:
    """Ticks without a sign, for a mirror, and none above `most`: there is only room for labels."""

    def in_browser(figure: Any) -> None:
        figure.yaxis.formatter = ticks.formatter(False, most)

    def on_paper(axes: "Axes") -> None:
        from msw_flow.plots.paper import Unsigned

        axes.yaxis.set_major_formatter(Unsigned(most))

    return Hook(on_creation(in_browser), on_paper)


def legend_title(text: str) -> Hook:
    def in_browser(figure: Any) -> None:
        for legend in figure.select(Legend):
            legend.title = short(text)

    def on_paper(axes: "Axes") -> None:
        if legend := axes.get_legend():
            legend.set_title(short(text))

    return Hook(on_creation(in_browser), on_paper)


def _tidy_color_bar(figure: Any, bar: ColorBar) -> None:
    bar.update(width=12, bar_line_color=None, major_tick_in=0, major_tick_out=4, major_tick_line_color=FAINT)
    if isinstance(bar.color_mapper, LinearColorMapper):
        bar.formatter = ticks.formatter()
    if bar.title and bar.title_text_font_size != "0px":  # Its own title can only stand at its foot.
        title = Title(text=bar.title, text_font_style="normal", text_font_size="10pt", align="center")
        title.standoff = 0
        figure.add_layout(title, "right")
        figure.toolbar_sticky = False
        bar.title_text_font_size = "0px"


def _tidy(along: str, figure: Any) -> None:
    figure.toolbar.logo = None
    figure.output_backend = "canvas"  # WebGL gains nothing on so few points, and not every browser has it.
    if figure.frame_width:  # Bokeh would warn that a fixed figure has no width of its own.
        figure.sizing_mode = None
    figure.outline_line_color = "#d9dee4"
    for grid in figure.grid:
        grid.grid_line_color = grid.grid_line_color and "#eef1f4"  # None is how HoloViews hides it.
    for axis in figure.axis:
        axis.update(axis_label_text_font_style="normal", axis_line_color=FAINT)
        axis.update(major_tick_line_color=FAINT, minor_tick_line_color=None)
    if isinstance(figure.xaxis[0].formatter, BasicTickFormatter):
        figure.xaxis[0].formatter.use_scientific = False
    if isinstance(figure.yaxis[0].formatter, BasicTickFormatter):
        figure.yaxis[0].formatter = ticks.formatter()
    for bar in list(figure.select(ColorBar)):
        _tidy_color_bar(figure, bar)
    for tool in figure.select(WheelZoomTool):
        tool.update(dimensions=along, modifiers={"ctrl": True})  # The bare wheel scrolls the page.
    for tool in figure.select(PanTool):
        tool.dimensions = along
    for tool in figure.select(BoxZoomTool):
        tool.dimensions = along


_TIDY = {along: on_creation(partial(_tidy, along)) for along in ("width", "both")}


def frame(title: object, height: int, along: str = "width", *hooks: Any) -> dict[str, Any]:
    """The options of a whole plot. Zooming and panning act `along` its "width", or "both" ways."""
    return {
        "title": plain(title).replace("{", "{{").replace("}", "}}"),  # HoloViews formats it.
        "height": height,
        "responsive": True,
        "active_tools": ["box_zoom", "wheel_zoom"],
        "fontsize": {"title": "11pt", "labels": "10pt", "legend": "9pt"},
        "hooks": [_TIDY[along], *hooks],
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
