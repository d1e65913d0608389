"""The dashboard's view of a study: a click on a feature shows it in every group."""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import panel as pn
from bokeh.models.annotations.geometry import BoxAnnotation

from msw_flow.errors import ConfigError
from msw_flow.plots import style
from msw_flow.plots.averaging import mean_of
from msw_flow.plots.dashboard.controls import WIDE
from msw_flow.plots.dashboard.overview import CHOSEN, Overview
from msw_flow.plots.dashboard.tables import MOST_ROWS, rounded, selectable
from msw_flow.plots.dashboard.text import key, text_pane
from msw_flow.plots.downsampling import Window, extent, nearest
from msw_flow.plots.groups import grouped, level_text
from msw_flow.plots.html import tag
from msw_flow.plots.samples import values_by_group
from msw_flow.plots.saved import Saved, spread
from msw_flow.plots.style import MZ, styled
from msw_flow.plots.traces import INTENSITY, Trace
from msw_flow.stages.inputs import numbers

_HEIGHT = 330
_WIDTHS_AROUND = 5  # FWHM of spectrum to each side of the feature.
_STAND_INS = 3  # Spectra that are averaged for each group, if the run saved no means.
_MOST_GROUPS = 100
_MOST_SAMPLES = 2000
_MOST_CELLS = 20_000_000  # A smaller matrix is read once. Of a larger one, a click reads a column.
_EVERY = "all spectra"
_MARKER_DIGITS = {"q_value": 2, "log2_fold_change": 3, "effect_size": 3}


class StudyView:
    def __init__(self, saved: Saved) -> None:
        matrix = saved.samples
        if matrix is None or not matrix.size:
            raise ConfigError("The run found no features. Lower min_frequency, and run it again.")
        self._saved = saved
        matrix = matrix[spread(range(len(matrix)), _MOST_SAMPLES)]
        self._matrix = matrix.compute() if matrix.size <= _MOST_CELLS else matrix
        self._features = saved.features
        factors = [name for name in saved.factors if name in matrix.coords]
        self._by = pn.widgets.Select(label="Group by", options=factors or [_EVERY], width=200)
        self._by.param.watch(self._regroup, "value")
        self._changes = hv.streams.Counter()
        self._heading = text_pane()
        self._details = pn.Row(**WIDE)
        self._listing = pn.Column(**WIDE)
        self._place = 0
        self._regroup()
        batch = (saved.mean_traces("", 1) if any(not mean.factor for mean in saved.mean_rows) else None) or [
            Trace(*mean_of([(trace.x, trace.y) for trace in self._traces]))
        ]
        peaks = self._features.filter(["mz", "fwhm"])
        self.overview = Overview(Trace(batch[0].x, batch[0].y, peaks=peaks), self._clicked, _HEIGHT)
        self.overview.mark(self._window(0.5))
        advice = text_pane(
            tag("p", "The mean spectrum. Click a feature, here or in the table. Drag to zoom.")
        )
        spectrum = pn.pane.HoloViews(self.overview.plot, linked_axes=False, **WIDE)
        top = pn.Row(self._heading, self._by, **WIDE)
        self.panel = pn.Column(advice, spectrum, top, self._details, self._listing, margin=8, **WIDE)

    def _group_traces(self, by: str | None) -> tuple[list[Trace], str]:
        """Each group's mean spectrum, and a word on where they come from."""
        saved = self._saved
        if any(mean.factor == (by or "") for mean in saved.mean_rows):
            return saved.mean_traces(by or "", _MOST_GROUPS), "Mean spectra"
        known = by in saved.origin.labels
        levels = [
            level_text(saved.origin.labels[by][number]) if by and known else "" for number in saved.numbers
        ]
        traces = []
        for level, members in list(pd.Series(saved.numbers).groupby(levels))[:_MOST_GROUPS]:
            some = [saved.trace(saved.one(number)) for number in spread(members, _STAND_INS)]
            traces.append(Trace(*mean_of([(trace.x, trace.y) for trace in some]), str(level)))
        return traces, f"Means of up to {_STAND_INS} spectra each"

    def _regroup(self, *_: Any) -> None:
        by = self._by.value if self._by.value in self._matrix.coords else None
        self._groups = grouped(self._matrix, by)
        self._traces, self._source = self._group_traces(by)
        colors = dict(zip(self._groups.levels, self._groups.colors, strict=True))
        self._colors = [colors.get(trace.name, style.INK) for trace in self._traces]
        rows = self._rows(by)
        if not self._details.objects:
            self._place = int(rows.index[0])
        table = selectable(rows, {"mz": "m/z"}, 230, lambda row: self.choose(int(row.name)))
        plots = (hv.DynamicMap(draw, streams=[self._changes]) for draw in (self._shapes, self._values))
        with pn.io.hold():
            self._details.objects = [pn.pane.HoloViews(plot, linked_axes=False, **WIDE) for plot in plots]
            self._listing.objects = [table]
            self._describe()

    def _rows(self, by: str | None) -> pd.DataFrame:
        """The features, by their place in the matrix: markers first, or else the most frequent."""
        features = self._features
        rows = pd.DataFrame({"mz": features["text"].astype(float)})
        if "frequency" in features:
            rows["frequency"] = rounded(numbers(features, "frequency"), 2)
            rows = rows.sort_values("frequency", ascending=False, kind="stable")
        if by and self._saved.made_by("find_markers") and len(markers := self._saved.markers(by)):
            markers = markers.set_index("place").rename_axis(None)
            figures = {
                name: rounded(numbers(markers, name), digits) for name, digits in _MARKER_DIGITS.items()
            }
            rows = rows.loc[markers.index].assign(**figures, highest_in=markers["highest_in"].astype(object))
        return rows[:MOST_ROWS]

    def _clicked(self, mz: float, place: int | None) -> None:
        self.choose(int(np.abs(self._features["mz"] - mz).argmin()) if place is None else place)

    def choose(self, place: int) -> None:
        self._place = place
        with pn.io.hold():
            self._changes.event()
            self.overview.mark(self._window(0.5))
            self._describe()

    def _window(self, widths: float) -> Window:
        """So many FWHM to each side of the feature. One of unknown width is taken as five points wide."""
        mz = self._features["mz"][self._place]
        width = numbers(self._features, "fwhm")[self._place]
        if not width > 0:
            x = self._traces[0].x
            width = 5 * np.gradient(x)[nearest(x, mz)] if len(x) > 1 else 1
        return mz - widths * width, mz + widths * width

    def _describe(self) -> None:
        keys = (key(color, "━", trace.name) for trace, color in zip(self._traces, self._colors, strict=True))
        title = tag("b", f"m/z {self._features['text'][self._place]}", "count")
        self._heading.object = title + ("".join(keys) if self._traces[1:] else "")

    def _shapes(self, counter: int) -> hv.Contours:
        """All groups are one layer, since each layer costs HoloViews tens of milliseconds."""
        window = self._window(_WIDTHS_AROUND)
        paths: list[dict[str, Any]] = []
        for trace, color in zip(self._traces, self._colors, strict=True):
            first, last = np.searchsorted(trace.x, window)
            inside = slice(max(first - 1, 0), last + 1)
            paths.append(
                {"mz": trace.x[inside], "intensity": trace.y[inside], "color": color, "group": trace.name}
            )
        low, high = extent(np.concatenate([path["intensity"] for path in paths]))
        limits = (low - 0.04 * (high - low), high + 0.06 * (high - low))
        lines = hv.Contours([path for path in paths if len(path["mz"])], [MZ, INTENSITY], ["color", "group"])
        look = style.frame(
            self._source, _HEIGHT, "both", _showing(window, limits), _shading(self._window(0.5))
        )
        look |= {"toolbar": None, "shared_axes": False, "show_legend": False}
        return styled(lines, **look, color="color", line_width=1.5, tools=style.hover(("group", "@group")))

    def _values(self, counter: int) -> hv.Overlay:
        column = self._matrix[:, self._place].compute()
        plot = values_by_group(column, self._groups, "Each sample, and the medians", _HEIGHT)
        look = plot.opts.get("plot", backend="bokeh").kwargs
        return styled(plot, hooks=[*look["hooks"], _showing(look["xlim"], look["ylim"])])


def _shading(window: Window) -> Any:
    """A hook that marks the feature, which may stand beside a taller one."""

    def hook(plot: Any, _: Any) -> None:
        if "band" not in plot.handles:
            look: dict[str, Any] = {"fill_color": CHOSEN, "fill_alpha": 0.2, "line_color": None}
            plot.handles["band"] = BoxAnnotation(level="underlay", **look)
            plot.state.add_layout(plot.handles["band"])
        plot.handles["band"].update(left=window[0], right=window[1])

    return hook


def _showing(across: Window, up: Window) -> Any:
    """A hook that sets both ranges. HoloViews keeps those of the first frame."""

    def hook(plot: Any, _: Any) -> None:
        plot.state.x_range.update(start=across[0], end=across[1])
        plot.state.y_range.update(start=up[0], end=up[1])

    return hook
