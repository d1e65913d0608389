"""Matplotlib's options for a plot, made from its Bokeh options, so that each look is declared once.

This also carries over what a user has changed with `.opts()`.
"""

from functools import partial
from typing import Any

import holoviews as hv
import holoviews.plotting.mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from matplotlib.ticker import ScalarFormatter

from msw_flow.plots.hooks import Hook
from msw_flow.plots.ticks import PLAIN_POWERS, times_ten_to

_POINTS_PER_PIXEL = 0.6  # A plot of 1,100 pixels is printed about 7 inches wide, in relatively larger type.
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


class Unsigned(ScalarFormatter):
    """Ticks without a sign, and none beyond `most`."""

    def __init__(self, most: float) -> None:
        super().__init__()
        self._most = most

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(abs(x), pos) if abs(x) <= self._most else ""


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
        fill = (given.get("fill_color", "grey"), given.get("fill_alpha", 1))
        own["facecolor"] = own["color"] = to_hex(fill, keep_alpha=True)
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
        _write_numbers(beside.yaxis, scaled=True)
    has_ylim = "ylim" in given
    for hook in given.get("hooks", ()):
        if isinstance(hook, Hook) and not (has_ylim and hook.sets_ylim):
            hook.on_paper(axes)
    if not plot.overlaid:
        _tidy(axes, given)


def _write_numbers(axis: Axis, scaled: bool) -> None:
    """Plain numbers at the ticks. If they may be `scaled`, a great or small power goes into the label."""
    formatter = axis.get_major_formatter()
    if not isinstance(formatter, ScalarFormatter):
        return
    power = int(np.floor(np.log10(np.abs(axis.get_view_interval()).max() or 1)))
    formatter.set_useOffset(False)
    formatter.set_scientific(scaled and power not in PLAIN_POWERS)
    if scaled and power not in PLAIN_POWERS:
        formatter.set_powerlimits((power, power))
        axis.get_offset_text().set_visible(False)
        axis.label.set_text(f"{axis.label.get_text()} ({times_ten_to(power)})")


def _drop_unseen_entries(axes: Axes, given: dict[str, Any]) -> None:
    """A print cannot be panned, so its legend need not name the charges of other stretches."""
    legend = axes.get_legend()
    low, high = sorted(axes.get_xlim())
    unseen = {
        lines.get_label()
        for lines in axes.collections
        if isinstance(lines, LineCollection)
        and not any(
            ends[:, 0].max() >= low and ends[:, 0].min() <= high for ends in lines.get_segments() if len(ends)
        )
    }
    if legend is None or not unseen:
        return
    entries = {
        text.get_text(): key for text, key in zip(legend.get_texts(), legend.legend_handles, strict=True)
    }
    kept: dict[str, Any] = {name: key for name, key in entries.items() if name not in unseen}
    if not kept:
        legend.remove()
    elif len(kept) < len(entries):
        title = legend.get_title().get_text()
        axes.legend(kept.values(), kept.keys(), title=title, **_legend(given)["legend_opts"])


def _tidy(axes: Axes, given: dict[str, Any]) -> None:
    axes.set_aspect("auto")
    if given.get("frame_width"):
        axes.set_box_aspect(given["frame_height"] / given["frame_width"])
    axes.grid(False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[:].set_linewidth(0.6)
    axes.tick_params(labelsize=_FONT, width=0.6, length=2.5)
    title = axes.get_title()
    axes.set_title("")
    if title:
        legend_above = axes.get_legend() and given.get("legend_position") == "top"
        pad = 18 if legend_above else 5
        axes.set_title(title, loc="left", size=_FONT + 1, weight="bold", parse_math=False, pad=pad, y=1)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set(size=_FONT + 0.5, parse_math=False)
        _write_numbers(axis, scaled=axis is axes.yaxis)
        if isinstance(given.get(f"{axis.axis_name}ticks"), list):  # They are names.
            for text in axis.get_ticklabels():
                text.set_parse_math(False)
                if text.get_rotation():
                    text.set(rotation_mode="anchor", horizontalalignment="right", verticalalignment="center")
    if axes.get_xlabel() == "m/z":
        axes.xaxis.label.set_fontstyle("italic")
    _drop_unseen_entries(axes, given)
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
