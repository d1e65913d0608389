"""The intensity axis follows the curves in view, so that zooming in on small peaks makes them tall."""

from typing import TYPE_CHECKING, Any

import numpy as np
from bokeh.models import CustomJS, Line, Range1d

from msw_flow.kernels.jit import Floats
from msw_flow.plots.downsampling import Window, extent
from msw_flow.plots.hooks import Hook

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MARGIN = 0.04  # Of the plot's height, left free at each end.

# `_limits`, for the browser, so that it works in a saved page too.
_FOLLOW = """
let low = Infinity, high = -Infinity
for (const {data} of sources)
  data.mz.forEach((mz, k) => {
    const y = data.intensity[k]
    if (mz >= across.start && mz <= across.end && isFinite(y))
      [low, high] = [Math.min(low, y), Math.max(high, y)]
  })
if (low < high) {
  const [to, from] = log ? [Math.log, Math.exp] : [Number, Number]
  const whole = (to(high) - to(low)) / (1 - below - above)
  up.setv({start: from(to(low) - below * whole), end: from(to(high) + above * whole)})
}
"""


def curves_of(figure: Any) -> list[Any]:
    """The layers of a Bokeh figure that draw intensity over m/z as a line."""
    lines = [drawn for drawn in figure.renderers if isinstance(getattr(drawn, "glyph", None), Line)]
    return [drawn for drawn in lines if {"mz", "intensity"} <= drawn.data_source.data.keys()]


def _limits(curves: list[tuple[Any, Any]], window: Window, log: bool, below: float, above: float) -> Floats:
    inside = [
        np.asarray(y, float)[(np.asarray(x) >= window[0]) & (np.asarray(x) <= window[1])] for x, y in curves
    ]
    values = np.concatenate([[], *inside])
    low, high = extent(np.log(values) if log else values)
    whole = (high - low) / (1 - below - above)
    ends = np.array([low - below * whole, high + above * whole])
    return np.exp(ends) if log else ends


def following(below: float = MARGIN, above: float = MARGIN) -> Hook:
    """A hook that fits the axis, unless `ylim` is given, and leaves these shares of it free."""

    def in_browser(plot: Any, _: Any) -> None:
        if plot.handles.get("fitted") or any(end is not None and np.isfinite(end) for end in plot.ylim):
            return
        plot.handles["fitted"] = True
        figure = plot.state
        across = figure.x_range
        sources = [drawn.data_source for drawn in curves_of(figure)]
        curves = [(source.data["mz"], source.data["intensity"]) for source in sources]
        figure.y_range = Range1d(*_limits(curves, (across.start, across.end), plot.logy, below, above))
        given = {"sources": sources, "across": across, "up": figure.y_range, "log": plot.logy}
        follow = CustomJS(args=given | {"below": below, "above": above}, code=_FOLLOW)
        for model, name in [(across, "start"), (across, "end"), *((source, "data") for source in sources)]:
            model.js_on_change(name, follow)

    def on_paper(axes: "Axes") -> None:
        curves = [line.get_data() for line in axes.lines if line.get_transform() == axes.transData]
        axes.set_ylim(*_limits(curves, axes.get_xlim(), axes.get_yscale() == "log", below, above))

    return Hook(in_browser, on_paper, sets_ylim=True)
