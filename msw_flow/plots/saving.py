"""`save_figure`: a plot as PNG, SVG or PDF, drawn by HoloViews' Matplotlib back end."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import holoviews as hv
import numpy as np

from msw_flow.errors import ConfigError
from msw_flow.export.lists import creating

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.text import Text

_FORMATS = ("png", "svg", "pdf")
_WIDTH = 7.0  # Inches: two columns of most journals.
_PIXELS_PER_INCH = 125  # Turns the height that a plot has on screen into one on paper.
_MOST_PIXELS = 200_000_000
_FITTING_ROUNDS = 12  # Each leaves at most `_LONGEST` of what the labels overshoot.
_LONGEST = 0.75  # Of the frame's height. Room for a longer label would flatten the spectrum.
# Text stays text in SVG and PDF, where it can be edited and searched.
_SETTINGS: dict[Any, Any] = {"svg.fonttype": "none", "pdf.fonttype": 42, "svg.hashsalt": "msw-flow"}


def save_figure(
    plot: hv.core.Dimensioned,
    path: str | os.PathLike[str],
    *,
    size: tuple[float, float] | None = None,
    dpi: float = 300,
    overwrite: bool = False,
) -> Path:
    """Save a plot, or several joined by `+` or `*`, for print. It needs the extra `figures`, and no browser.

    Parameters
    ----------
    plot
        From `spectra.msw.plot` or `run.plot`. Give it `mz_range` to save a part of a spectrum.
    path
        Ends in .png, .svg or .pdf.
    size
        Width and height in inches. By default it is 7 wide, or less for one image. Type keeps its size.
    dpi
        The resolution of a PNG, and of the images within an SVG or PDF.
    overwrite
        Replace a file that is there.

    Returns
    -------
    The path.

    Examples
    --------
    >>> run = msw_flow.open_run("results")  # doctest: +SKIP
    >>> msw_flow.save_figure(run.plot.spectrum(mz_range=(900, 1100)), "spectrum.png")  # doctest: +SKIP
    """
    path = Path(path)
    kind = path.suffix.lower().removeprefix(".")
    if kind not in _FORMATS:
        raise ConfigError(f"{path}: A figure is saved as .png, .svg or .pdf. For HTML, use holoviews.save.")
    if not isinstance(plot, hv.core.Dimensioned):
        raise ConfigError(f"Expected a plot, such as run.plot.spectrum(), and got a {type(plot).__name__}.")
    _check_size(size, dpi)
    try:
        import matplotlib
    except ImportError:
        raise ConfigError("Saving figures needs Matplotlib: pip install 'msw-flow[figures]'.") from None

    with creating(path, overwrite=overwrite) as (file,), matplotlib.rc_context(_SETTINGS):
        drawn(plot, size).savefig(file, format=kind, dpi=dpi)
    return path


def _check_size(size: tuple[float, float] | None, dpi: float) -> None:
    try:
        width, height = (_WIDTH, _WIDTH) if size is None else size
        fits = min(width, height, dpi) > 0 and width * height * dpi**2 <= _MOST_PIXELS
    except (TypeError, ValueError):
        fits = False
    if not fits:
        raise ConfigError(
            f"size={size!r} at dpi={dpi!r} cannot be drawn. Give (width, height) in inches, not pixels, "
            f"for at most {_MOST_PIXELS:,} pixels."
        )


def _still(plot: Any) -> Any:
    return plot[()] if isinstance(plot, hv.DynamicMap) else plot


def drawn(plot: hv.core.Dimensioned, size: tuple[float, float] | None = None) -> "Figure":
    """The Matplotlib figure. The panels are placed here, since HoloViews' layouts cannot be given a size."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    from msw_flow.plots.paper import bokeh_options, translate

    plot = _still(plot)
    several = isinstance(plot, hv.Layout | hv.NdLayout)
    panels = [_still(panel) for panel in plot.values()] if several else [plot]
    columns = plot.shape[1] if several else 1
    looks = [bokeh_options(panel) for panel in panels]
    width = size[0] if size else min(_WIDTH, 4.0 * columns) if looks[0].get("frame_width") else _WIDTH
    rows = [looks[first : first + columns] for first in range(0, len(looks), columns)]
    heights = [max(_height(look, width / columns) for look in row) for row in rows]
    figure = Figure(size or (width, sum(heights)), layout="constrained")
    FigureCanvasAgg(figure)
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    renderer = hv.Store.renderers["matplotlib"]
    for place, panel in enumerate(panels):
        panel.traverse(translate, [hv.Element, hv.core.CompositeOverlay])
        renderer.get_plot(panel, fig=figure, axis=figure.add_subplot(grid[divmod(place, columns)]))
    figure.draw_without_rendering()
    for axes, look in zip(figure.axes, looks, strict=False):
        labels = [text for text in axes.texts if text.get_gid() == "peak label"]
        if labels and "ylim" not in look:
            _make_room(axes, labels)
        _thin(axes, labels)
    return figure


def _height(look: dict[str, Any], width: float) -> float:
    """Of a panel, in inches."""
    if look.get("frame_width"):
        return float(np.clip(0.75 * width * look["frame_height"] / look["frame_width"] + 0.5, 1.2, 7))
    return float((look.get("height") or 380) / _PIXELS_PER_INCH)


def _make_room(axes: "Axes", labels: list["Text"]) -> None:
    """Widen the intensity axis until the labels end inside it. Type keeps its size in a low figure."""
    for _ in range(_FITTING_ROUNDS):
        boxes = [text.get_window_extent().padded(1) for text in labels]
        frame = axes.bbox
        bottom = min(frame.y0, *(box.y0 for box in boxes))
        top = max(frame.y1, *(box.y1 for box in boxes))
        if top - bottom < frame.height + 0.5 or max(box.height for box in boxes) > _LONGEST * frame.height:
            return
        axes.set_ylim(*axes.transData.inverted().transform([(frame.x0, bottom), (frame.x0, top)])[:, 1])


def _thin(axes: "Axes", labels: list["Text"]) -> None:
    """In a narrow figure, drop each peak label that touches a stronger one, or an axis."""
    kept: list[Any] = []
    for text in labels:
        box = text.get_window_extent()
        within = axes.bbox.x0 <= box.x0 and box.x1 <= axes.bbox.x1 and box.overlaps(axes.bbox)
        if box.count_overlaps(kept) or not within:
            text.remove()
        else:
            text.set_gid(None)  # It would be its id in an SVG.
            kept.append(box)
