"""The dashboard's plots. They keep their figures, and so their zoom, while the view changes."""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from msw_flow.plots import style
from msw_flow.plots.dashboard.view import View
from msw_flow.plots.downsampling import Window, clipped, extent
from msw_flow.plots.intensity_axis import following
from msw_flow.plots.peak_labels import LABELS, places
from msw_flow.plots.peak_status import BY_SHADE, PEAK, shades
from msw_flow.plots.spectrum_plot import labels_of
from msw_flow.plots.style import styled
from msw_flow.plots.traces import HOVERED, INTENSITY, curve, markers, marks_table
from msw_flow.plots.wavelets import COEFFICIENT, SCALE, scale_limits

GUIDE = "#2fb5d6"
_MUTED = style.palette((65, 90, 125), 1)
LABEL_PIXELS = 110  # Above the tallest peak.
_ALONE = 560  # Pixels of the spectrum's height.
_WITH_SCALOGRAM = 400
_MOST_MARKS = 4000
_MOST_SEGMENTS = 5000


def _foremost(verdict: Any, size: Any, inside: Any, most: int) -> Any:
    """Rows in the order of drawing, peaks last. Of too many, the small and the rejected are left out."""
    rows = np.flatnonzero(inside)
    return rows[np.lexsort((size[rows], verdict[rows] == PEAK))][-most:]


class LinkedPlots:
    """A spectrum with its peaks and, if asked for, its scalogram with the ridges beneath."""

    def __init__(self, view: View, axis: Any, scalogram: bool, rejected: bool, window: Window | None) -> None:
        self.axis = axis
        self.scalogram = scalogram
        self.whole = extent(view.curve[0])
        self._take(view, rejected)
        self._wanted = window or self.whole
        self.zoom = hv.streams.RangeX(x_range=window)
        self._changes = hv.streams.Counter()
        self.layout = hv.DynamicMap(self._spectrum, streams=[self.zoom, self._changes])
        if scalogram:
            wavelets = hv.DynamicMap(self._wavelets, streams=[self.zoom, self._changes])
            # Styled while empty: HoloViews would otherwise style both plots anew at every redraw.
            column = styled(hv.Layout(), sizing_mode="stretch_width", toolbar=None, merge_tools=False)
            self.layout = column.clone([self.layout, wavelets]).cols(1)
        height = _WITH_SCALOGRAM if scalogram else _ALONE
        upper = style.frame("", height, "width", self._steer, following(above=LABEL_PIXELS / height))
        lower = style.frame("", _ALONE + 60 - height, "width", self._steer, self._fit_scales)
        first = {"xlim": self._wanted}  # Without it, HoloViews sets `zoom` to the whole of the data.
        self._looks = [
            upper | first | {"show_grid": True, "show_legend": False, "xlabel": "" if scalogram else None},
            lower | first,
        ]

    @property
    def window(self) -> Window:
        """The m/z on view."""
        return clipped(self.zoom.x_range, self.whole)

    def _take(self, view: View, rejected: bool) -> None:
        self.view = view
        self._labels = labels_of([view.trace], LABELS)
        table = view.candidates if rejected else view.peaks
        table = table.assign(**{name: np.nan for name in HOVERED if name not in table})
        # The same columns for every method, and a place to hover over for those that have no centroid.
        marks = marks_table(table.assign(centroid=places(table)), *view.curve)[
            ["mz", "intensity", *HOVERED, "verdict"]
        ]
        self._marks = marks.assign(
            shade=shades(marks["verdict"], table), size=np.where(marks["verdict"] == PEAK, 5, 4)
        )

    def show(self, view: View, rejected: bool) -> None:
        """Draw another view. A zoom stays, so that one stretch can be compared across spectra."""
        before = self.whole
        self.whole = extent(view.curve[0]) if len(view.curve[0]) else before
        self._take(view, rejected)
        window = self.zoom.x_range
        if self.whole != before and (
            clipped(window, before) == before or clipped(window, self.whole) == self.whole
        ):
            self.go_to(self.whole)
        else:
            self._changes.event()

    def go_to(self, window: Window) -> None:
        self._wanted = (window[0], window[1])
        self.zoom.update(x_range=self._wanted)
        self._changes.event()

    def _steer(self, plot: Any, _: Any) -> None:
        plot.state.toolbar_location = "right"
        across = plot.state.x_range
        across.update(reset_start=self.whole[0], reset_end=self.whole[1])
        if plot.handles.get("steered") is not self._wanted:
            plot.handles["steered"] = self._wanted
            across.update(start=self._wanted[0], end=self._wanted[1])

    def _fit_scales(self, plot: Any, _: Any) -> None:
        low, high = scale_limits(self.view.plane.scales if self.view.plane else ())
        plot.state.y_range.update(start=low, end=high, reset_start=low, reset_end=high)

    def _spectrum(self, x_range: Any, counter: int) -> hv.Overlay:
        view = self.view
        window = clipped(x_range, self.whole)
        marks = self._marks
        inside = marks["mz"].between(*window)
        marks = marks.iloc[
            _foremost(marks["verdict"].to_numpy(), marks["snr"].to_numpy(), inside, _MOST_MARKS)
        ]
        layers = [
            curve(view.trace.x, view.trace.y, x_range, self.axis),
            curve(*view.guide[1:], x_range, self.axis, color=GUIDE, line_width=1.5),
            markers(marks, self.axis, size="size", **BY_SHADE),
            view.trace.envelopes(self.axis),
            self._labels.layer(window, [self.axis, INTENSITY]),
        ]
        return styled(hv.Overlay(layers), **self._looks[0])

    def _wavelets(self, x_range: Any, counter: int) -> hv.Overlay:
        view, window = self.view, clipped(x_range, self.whole)
        if view.plane:
            image = view.plane.image(window, cmap=_MUTED)
        else:
            blank = style.raster(np.zeros((1, 1)), window, (0, 1), [self.axis, SCALE], COEFFICIENT)
            image = styled(blank, cmap=_MUTED, cnorm="log", clim=(1, 10))
        lines = hv.Segments(
            self._segments(window), [self.axis, SCALE, "next_mz", "next_scale"], ["verdict", "shade"]
        )
        tools = style.hover(
            (self.axis.label, f"@mz{style.MZ_FORMAT}"), ("scale", "@scale"), ("ridge", "@verdict")
        )
        return styled(
            hv.Overlay([image, styled(lines, **BY_SHADE, line_width=1.2, tools=tools)]), **self._looks[1]
        )

    def _segments(self, window: Window) -> pd.DataFrame:
        mz, scales, verdict = self.view.ridges or (np.empty((0, 1)), np.empty(0), np.empty(0, object))
        ridge, level = np.nonzero(np.isfinite(mz))
        joined = np.flatnonzero(ridge[1:] == ridge[:-1])
        x, y = mz[ridge, level], scales[level]
        inside = (x[joined] >= window[0]) & (x[joined] <= window[1])
        at = joined[
            _foremost(verdict[ridge[joined]], np.bincount(ridge)[ridge[joined]], inside, _MOST_SEGMENTS)
        ]
        own = verdict[ridge[at]]
        ends = {"mz": x[at], "scale": y[at], "next_mz": x[at + 1], "next_scale": y[at + 1]}
        return pd.DataFrame(ends | {"verdict": own, "shade": shades(own, self.view.candidates)})
