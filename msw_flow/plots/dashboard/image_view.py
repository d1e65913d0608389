"""The dashboard's view of an image: a peak gives its ion image, and a region its mean spectrum."""

from collections.abc import Iterable, Mapping
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import panel as pn

from msw_flow.kernels.jit import Floats
from msw_flow.plots import peak_labels, style
from msw_flow.plots.averaging import mean_of, mean_on, peaks_of_mean
from msw_flow.plots.dashboard.controls import WIDE
from msw_flow.plots.dashboard.downloads import as_csv, download
from msw_flow.plots.dashboard.image_map import PixelSpectra, on_grid
from msw_flow.plots.dashboard.overview import SECOND, Overview
from msw_flow.plots.dashboard.text import key, text_pane
from msw_flow.plots.downsampling import Window, nearest
from msw_flow.plots.html import counted, tag
from msw_flow.plots.maps import picture, with_pixel_size
from msw_flow.plots.saved import Saved, spread
from msw_flow.plots.style import styled
from msw_flow.plots.traces import Trace
from msw_flow.stages.inputs import numbers

_STAND_INS = 64  # Pixels that are averaged, if no run saved the mean of all.
_SIDE = 520  # Pixels of the screen.
_POINTS_AROUND = 2  # To each side of a click that hits no peak.


def inside(outline: Floats, x: Floats, y: Floats) -> np.ndarray:
    """Which points lie in a polygon: those from which a ray crosses its edges an odd number of times.

    >>> inside(np.array([[0, 0], [4, 0], [0, 4]]), np.array([1, 3]), np.array([1, 3]))
    array([ True, False])
    """
    odd = np.zeros(len(x), bool)
    for (x0, y0), (x1, y1) in zip(outline, np.roll(outline, 1, axis=0), strict=True):
        if y0 != y1:
            odd ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
    return odd


class ImageView:
    def __init__(self, spectra: PixelSpectra, saved: Saved | None, detection: Mapping[str, Any]) -> None:
        self._spectra = spectra
        self._origin = spectra.origin
        names = saved.of_kind("images") if saved else []
        self._images = saved.run[names[-1]] if saved and names else None
        self._mean = self._mean_spectrum(saved, detection)
        self._plane = on_grid(self._origin, np.zeros(self._origin.count))
        self._title = "Click a peak of the mean spectrum"
        self._outline = np.empty((0, 2))
        self._region = pd.DataFrame()
        self._download = download("region.csv", lambda: as_csv(self._region))
        self._download.param.update(sizing_mode="fixed", width=200, visible=False)
        self._keys = text_pane()
        self._describe("")
        self.overview = Overview(self._mean, self._clicked, _SIDE + 70, mirror=True)
        self._changes = hv.streams.Counter()
        self.lasso = hv.streams.Lasso()
        self.lasso.add_subscriber(self._drawn)
        plot = hv.DynamicMap(lambda **_: self._draw(), streams=[self._changes, self.lasso])
        self._pane = pn.pane.HoloViews(plot, linked_axes=False)
        spectrum = pn.pane.HoloViews(self.overview.plot, linked_axes=False, **WIDE)
        top = pn.Row(self._keys, self._download, **WIDE)
        self.panel = pn.Column(top, pn.Row(spectrum, self._pane, **WIDE), margin=8, **WIDE)
        if self._images is not None and len(self._mean.peaks):  # A saved image costs nothing to show.
            highest = int(np.nanargmax(self._mean.marks["intensity"]))
            if self._saved_image(self._window(np.nan, highest)) is not None:
                self._clicked(np.nan, highest)

    def _mean_spectrum(self, saved: Saved | None, detection: Mapping[str, Any]) -> Trace:
        count = self._origin.count
        if saved and any(not mean.factor for mean in saved.mean_rows):
            mean = saved.mean_traces("", 1)[0]
            return Trace(mean.x, mean.y, f"mean of all {count:,} pixels", mean.peaks)
        curves = [curve for _, curve in self._spectra.curves(spread(range(count), _STAND_INS))]
        x, y = mean_of(curves)
        peaks = peaks_of_mean(x, y, detection)
        share = f"all {count:,} pixels" if len(curves) == count else f"{len(curves)} of {count:,} pixels"
        return Trace(x, y, f"mean of {share}", peaks)

    def _describe(self, region: str) -> None:
        keys = key(style.INK, "━", self._mean.name) + (key(SECOND, "━", region) if region else "")
        advice = "Click a peak for its ion image, and draw round a region of that for its mean spectrum."
        self._keys.object = keys + tag("p", advice)

    def _window(self, mz: float, peak: int | None) -> Window:
        """A peak's width at half height, or else a few points."""
        mean = self._mean
        if peak is not None:
            mz = peak_labels.places(mean.peaks)[peak]
            if (reach := numbers(mean.peaks, "fwhm")[peak] / 2) > 0:
                return mz - reach, mz + reach
        reach = float(_POINTS_AROUND * np.gradient(mean.x)[nearest(mean.x, mz)])
        return mz - reach, mz + reach

    def _saved_image(self, window: Window) -> int | None:
        """The place of the run's image that is nearest to the middle of `window`, if one lies in it."""
        if self._images is None or not len(self._images):
            return None
        distances = np.abs(self._images["mz"].values - np.mean(window))
        return int(distances.argmin()) if distances.min() <= np.ptp(window) / 2 else None

    def _reading(self, rows: Iterable[int]) -> Any:
        """A context that shows a spinner, if these pixels must be read from their file."""
        return self._pane.param.update(loading=not self._spectra.in_memory(rows))

    def _clicked(self, mz: float, peak: int | None) -> None:
        if len(self._mean.x) < 2:
            return
        window = self._window(mz, peak)
        place = self._saved_image(window)
        reach = np.ptp(window) / 2
        (text,) = peak_labels.written(np.mean(window, keepdims=True), np.array([reach / 10]))
        if place is not None and self._images is not None:
            self._plane = self._images[place].compute()
            self._title = f"m/z {text}"
        else:
            with self._reading(range(self._origin.count)):
                self._plane = self._spectra.image(window, np.sum)
            self._title = f"m/z {text} ± {reach:.2g}"
        with pn.io.hold():
            self._changes.event()
            self.overview.mark(window)

    def _drawn(self, geometry: Floats | None) -> None:
        if geometry is None:
            return
        rows = np.flatnonzero(inside(geometry, self._origin.labels["x"], self._origin.labels["y"]))
        x = self._mean.x if len(rows) else np.empty(0)
        with self._reading(rows.tolist()):
            y = mean_on(x, (curve for _, curve in self._spectra.curves(rows)))
        self._outline = np.vstack([geometry, geometry[:1]]) if len(rows) else np.empty((0, 2))
        self._region = pd.DataFrame({"mz": x, "intensity": y})
        with pn.io.hold():
            self._download.visible = bool(len(rows))
            self.overview.compare(x, y)
            self._describe(
                f"mean of the region's {counted(len(rows), 'pixel', 'pixels')}" if len(rows) else ""
            )

    def _draw(self) -> hv.Overlay:
        plane = with_pixel_size(self._plane, self._origin.labels)
        image = styled(picture(plane, self._title, width=_SIDE)[()], framewise=True)
        outline = styled(hv.Curve(self._outline), color=SECOND, line_width=3, tools=["lasso_select"])
        look = style.frame(self._title, 0, "both") | {"height": None, "responsive": False}
        return styled(
            image * outline, **look | {"active_tools": ["lasso_select", "wheel_zoom"], "shared_axes": False}
        )
