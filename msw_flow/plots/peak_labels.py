"""The m/z written above peaks: its digits, and which labels have room at a given zoom.

Labels stand upright, so two can only collide sideways. Each peak has a *clearance*, the distance to the
nearest stronger one, and is labelled once the zoom makes that wider than a line of text. So no two labels
touch, none runs into a taller peak, and zooming in only ever adds labels.
"""

from bisect import bisect
from typing import TYPE_CHECKING, Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import CDSView, CustomJS, CustomJSFilter

from msw_flow.kernels.jit import Floats, Ints
from msw_flow.plots import style
from msw_flow.plots.downsampling import Window
from msw_flow.plots.hooks import Hook
from msw_flow.stages.inputs import numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LABELS = 20  # In view at once, by default.
_MOST_CANDIDATES = 5000
_PIXELS = 1000  # The width that labels are picked for. The browser thins them further in a narrower plot.
_LINE = 14  # Pixels across a label, with some air.
_LIFT = 6  # Pixels between a peak and its label.
_LETTER = 6.3  # Pixels along a digit.
_BACKING = 0.8  # The opacity of the white behind a label, which an envelope's line would otherwise cross.
_MOST_DIGITS = 8  # Ten parts per billion, beyond any instrument's calibration.
_USUAL_SNR = 20  # Assumed for what has a width and no S/N, such as a feature.
_BEST_SNR = 100  # However strong a peak, its skew leaves its apex uncertain by about 1% of its width.

# `visible`, for the browser, which knows the plot's width and has no Python behind a saved page.
# The rows come strongest first, and each takes the pixels around it, whether it is shown or not.
_VISIBLE = """
const scale = log ? Math.log : Number
const pixels = (figure.properties.inner_width.is_unset ? 0 : figure.inner_width) || nominal
const perUnit = pixels / (scale(across.end) - scale(across.start))
const taken = new Uint8Array(pixels + 4 * line)
let room = most
return Array.from(source.data.mz, mz => {
  const at = Math.round((scale(mz) - scale(across.start)) * perUnit) + 2 * line
  if (!(at >= line && at < pixels + 3 * line)) return false
  const free = !taken[at]
  taken.fill(1, at - line + 1, at + line)
  return free && at >= 2.5 * line && at <= pixels + 1.5 * line && room-- > 0
})
"""


def places(peaks: pd.DataFrame) -> Floats:
    """The centroid of each peak or, where none was measured, its point's m/z."""
    centroid = numbers(peaks, "centroid")
    return np.where(np.isfinite(centroid), centroid, numbers(peaks, "mz"))


def decimals(mz: Floats, error: Floats) -> Ints:
    """How many decimals to write, so that the last is the first that the error changes.

    >>> decimals(np.array([760.665, 760.665, 8565.8, 8565.8]), np.array([0.004, 1e-9, 0.3, 2]))
    array([3, 5, 1, 0])
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        whole_digits = np.floor(np.log10(np.where(np.abs(mz) > 0, np.abs(mz), 1))) + 1
        wanted = np.where(error > 0, np.ceil(-np.log10(error)), 6 - whole_digits)
    return np.minimum(wanted, _MOST_DIGITS - whole_digits).clip(0).astype(np.int64)


def errors(peaks: pd.DataFrame, steps: Floats | float = np.nan) -> Floats:
    """How well each peak's place is known: as stated, or by its width and S/N, or by the axis' `steps`."""
    fwhm = numbers(peaks, "fwhm")
    estimate = fwhm / np.nan_to_num(numbers(peaks, "snr"), nan=_USUAL_SNR).clip(1)
    stated = numbers(peaks, "centroid_error")
    known = np.where(stated > 0, stated, np.where(estimate > 0, estimate, np.asarray(steps) / 2))
    return np.fmax(known, fwhm / _BEST_SNR)


def written(mz: Floats, error: Floats) -> list[str]:
    """Each m/z with the digits that its error allows."""
    texts = (f"{value:.{count}f}" for value, count in zip(mz, decimals(mz, error), strict=True))
    return [text.replace("nan", "") for text in texts]


def feature_texts(features: pd.DataFrame) -> list[str]:
    """Each feature's m/z, with the digits of a usual peak of its width."""
    return written(numbers(features, "mz"), numbers(features, "fwhm") / _USUAL_SNR)


def _clearances(mz: Floats) -> Floats:
    """The distance from each place to the nearest of those before it in the list."""
    taken = [-1e300, 1e300]
    out = np.empty(len(mz))
    for row, place in enumerate(mz.tolist()):
        at = bisect(taken, place)
        out[row] = min(place - taken[at - 1], taken[at] - place)
        taken.insert(at, place)
    return out


class PeakLabels:
    """The labels on one side of the axis.

    `candidates` has the `mz` and `intensity` where each label starts, its `text`, and its `strength`.
    """

    def __init__(self, candidates: pd.DataFrame, most: int, log: bool = False, below: bool = False) -> None:
        self.most = most
        self.below = below
        self._log = log
        drawable = np.isfinite(candidates["mz"] + candidates["intensity"])
        if log:
            drawable &= candidates["mz"] > 0
        rows = candidates[drawable].sort_values("strength", ascending=False, kind="stable")
        rows = rows[:_MOST_CANDIDATES].drop(columns="strength")
        self.rows = rows.assign(clearance=_clearances(self._scaled(rows["mz"].to_numpy())))
        self._hook = Hook(self._follow_zoom, self._on_paper)

    def _scaled(self, mz: Any) -> Floats:
        return np.log(np.maximum(mz, 1e-300)) if self._log else np.asarray(mz, float)

    @property
    def pixels(self) -> float:
        """The room that they need beyond the tallest peak."""
        return _LIFT + _LETTER * max(map(len, self.rows["text"][: self.most])) if len(self.rows) else 0

    def visible(self, window: Window) -> pd.DataFrame:
        low, high = self._scaled(window)
        line = (high - low) * _LINE / _PIXELS
        has_room = self.rows["clearance"] >= line
        places = self._scaled(self.rows["mz"])
        inside = (places >= low + line / 2) & (places <= high - line / 2)
        return self.rows[has_room & inside][: self.most]

    def layer(self, window: Window | None, dimensions: list[hv.Dimension]) -> hv.Labels:
        """Those that show in a window or, with None, all of them, for the browser to choose from."""
        rows = self.rows if window is None else self.visible(window)
        element = hv.Labels(rows, dimensions, ["text"])
        look = {"text_font_size": "11px", "text_color": style.TEXT, "text_baseline": "middle", "angle": 90}
        align = "right" if self.below else "left"
        return style.styled(element, **look, text_align=align, apply_ranges=False, hooks=[self._hook])

    def _follow_zoom(self, plot: Any, element: hv.Labels) -> None:
        drawn = plot.handles["glyph_renderer"]
        if isinstance(drawn.view.filter, CustomJSFilter):
            return
        figure = plot.state
        drawn.glyph.y_offset = _LIFT if self.below else -_LIFT
        drawn.glyph.update(background_fill_color="white", background_fill_alpha=_BACKING)
        given = {"figure": figure, "across": figure.x_range, "log": self._log, "most": self.most}
        chosen = CustomJSFilter(args=given | {"line": _LINE, "nominal": _PIXELS}, code=_VISIBLE)
        drawn.view = CDSView(filter=chosen)
        again = CustomJS(args={"chosen": chosen}, code="chosen.change.emit()")
        for model, name in ((figure.x_range, "start"), (figure.x_range, "end"), (figure, "inner_width")):
            model.js_on_change(name, again)

    def _on_paper(self, axes: "Axes") -> None:
        from matplotlib.transforms import offset_copy

        lift = _LIFT / 2 * (-1 if self.below else 1)
        for text in axes.texts:
            if text.get_gid() is None:
                text.set_gid("peak label")
                text.set(rotation_mode="anchor", parse_math=False, in_layout=False)
                text.set_bbox({"facecolor": "white", "alpha": _BACKING, "linewidth": 0, "pad": 0})
                text.set_transform(offset_copy(axes.transData, axes.get_figure(True), y=lift, units="points"))
