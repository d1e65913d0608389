"""Matplotlib's options for a plot, made from its Bokeh options, so that each look is declared once.

This also carries over what a user has changed with `.opts()`.
"""

from functools import partial
from typing import Any

import holoviews as hv
import holoviews.plotting.mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.ticker import ScalarFormatter

from msw_flow.plots.style import Hook

_POINTS_PER_PIXEL = 0.6  # A plot of 1,100 pixels is printed about 7 inches wide, in relatively larger type.
_PLAIN_POWERS = (-4, 5)  # Beyond these powers of ten, an axis of intensity takes one out.
_FONT = 7.5  # Points. Journals ask for 6 to 8.
_SHARED: tuple[str, ...] = (
    "title",
    "xlabel",
    "ylabel",
    "xlim",
    "ylim",
    "logx",
    "logy",
    "invert_xaxis",
    "invert_yaxis",
)
_SHARED += ("xaxis", "yaxis", "xrotation", "xticks", "yticks", "show_legend", "apply_ranges", "padding")
_SHARED += ("clim", "cnorm", "clipping_colors", "cmap", "color", "alpha")
_MARKERS = {"circle": "o", "square": "s", "triangle": "^", "diamond": "D", "inverted_triangle": "v"}
_MARKERS |= {"x": "x", "cross": "+", "star": "*", "hex": "h", "plus": "P"}


def _style(element: hv.Element, given: dict[str, Any]) -> dict[str, Any]:
    """The options that the two back ends name or measure differently."""
    own: dict[str, Any] = {}
    if "line_width" in given:
        own["linewidth"] = given["line_width"] * _POINTS_PER_PIXEL
    if isinstance(given.get("line_dash"), str):
        own["linestyle"] = given["line_dash"].replace("dotdash", "dashdot")
    if isinstance(element, hv.Scatter | hv.Points):
        own |= {"linewidth": 0, "marker": _MARKERS.get(given.get("marker", "circle"), "o")}
        if isinstance(given.get("size"), int | float):
            own["s"] = (given["size"] * _POINTS_PER_PIXEL) ** 2
    elif isinstance(element, hv.Labels):
        own |= {
            "size": _FONT - 1,
            "rotation": given.get("angle", 0),
            "color": given.get("text_color", "black"),
        }
        own["horizontalalignment"] = given.get("text_align", "center")
    elif isinstance(element, hv.Polygons):
        own["facecolor"] = to_hex(
            (given.get("fill_color", "grey"), given.get("fill_alpha", 1)), keep_alpha=True
        )
        own["edgecolor"] = given.get("line_color") or "none"
    elif isinstance(element, hv.Image):
        own["interpolation"] = "nearest"
    return own


def _finish(given: dict[str, Any], plot: Any, _: Any) -> None:
    axes: Axes = plot.handles["axis"]
    if given.get("colorbar") and not axes.child_axes:
        beside = axes.inset_axes((1.02, 0, 0.04 if given.get("frame_width") else 0.015, 1))
        bar = axes.figure.colorbar(plot.handles["artist"], cax=beside)
        bar.set_label(given.get("clabel", plot.current_frame.vdims[0].label), size=_FONT, parse_math=False)
        beside.tick_params(labelsize=_FONT, width=0.5)
        beside.spines[:].set_visible(False)
    has_ylim = "ylim" in given
    for hook in given.get("hooks", ()):
        if isinstance(hook, Hook) and not (has_ylim and hook.sets_ylim):
            hook.on_paper(axes)
    if not plot.overlaid:
        _tidy(axes, given)


def _tidy(axes: Axes, given: dict[str, Any]) -> None:
    axes.set_aspect("equal" if given.get("frame_width") else "auto")
    axes.grid(False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[:].set_linewidth(0.6)
    axes.tick_params(labelsize=_FONT, width=0.6, length=2.5)
    title = axes.get_title()
    axes.set_title("")
    if title:
        # A legend, or the axis' power of ten, needs a line between the title and the plot.
        power = np.log10(np.abs(axes.get_ylim()).max() or 1)
        legend_above = axes.get_legend() and given.get("legend_position") == "top"
        pad = 14 if legend_above or not _PLAIN_POWERS[0] + 1 <= power < _PLAIN_POWERS[1] else 5
        axes.set_title(title, loc="left", size=_FONT + 1, weight="bold", parse_math=False, pad=pad, y=1)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set(size=_FONT + 0.5, parse_math=False)
        axis.get_offset_text().set_fontsize(_FONT)
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)
            formatter.set_powerlimits(_PLAIN_POWERS if axis is axes.yaxis else (-12, 12))
        if isinstance(given.get(f"{axis.axis_name}ticks"), list):  # They are names.
            for text in axis.get_ticklabels():
                text.set_parse_math(False)
    if axes.get_xlabel() == "m/z":
        axes.xaxis.label.set_fontstyle("italic")
    if legend := axes.get_legend():
        for text in (legend.get_title(), *legend.get_texts()):
            text.set(parse_math=False, size=_FONT)
        for line in legend.get_lines():
            line.set_linewidth(1.5)


def _legend(given: dict[str, Any]) -> dict[str, Any]:
    look = {
        "frameon": False,
        "fontsize": _FONT,
        "handlelength": 1.2,
        "borderaxespad": 0.2,
        "labelspacing": 0.3,
    }
    if given.get("legend_position") == "top":
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncol": 8, "columnspacing": 1}
    else:
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncol": given.get("legend_cols") or 1}
    return {"legend_opts": look | place, "legend_cols": place["ncol"]}


def bokeh_options(element: hv.Element | hv.Overlay) -> dict[str, Any]:
    return dict(element.opts.get(backend="bokeh", defaults=False).kwargs)


def translate(element: Any) -> Any:
    """Set the element's Matplotlib options, in place."""
    given = bokeh_options(element)
    wanted = {name: given[name] for name in _SHARED if name in given} | _style(element, given)
    wanted |= _legend(given) | {"hooks": [partial(_finish, given)], "colorbar": False}
    wanted |= {
        "fig_inches": 7,
        "aspect": 1 if given.get("frame_width") else 1000 / (given.get("height") or 400),
    }
    known = hv.Store.options("matplotlib")[type(element).__name__].groups
    allowed = {name for group in ("plot", "style") for name in known[group].allowed_keywords}
    return element.opts(backend="matplotlib", **{name: wanted[name] for name in wanted.keys() & allowed})
