"""The dashboard's map of an image."""

from collections.abc import Callable
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from msw_flow.engine.rows import each
from msw_flow.errors import MswFlowError
from msw_flow.plots import style
from msw_flow.plots.downsampling import Window
from msw_flow.plots.maps import picture
from msw_flow.plots.spectrum_sources import Origin
from msw_flow.plots.style import styled
from msw_flow.stages.study.images import feature_images

_BLOCK = 64  # Spectra read at a time.


def on_grid(origin: Origin, values: Any) -> xr.DataArray:
    """One value for each spectrum, over (`y`, `x`). Raises unless each has a pixel of its own."""
    coords = {name: ("spectrum", origin.labels[name]) for name in "xy" if name in origin.labels}
    column = xr.DataArray(values[:, None], coords | {"mz": ("feature", [0.0])}, ("spectrum", "feature"))
    return feature_images(column)[0].rename("value")


def highest_in(origin: Origin, window: Window) -> Any:
    """Each spectrum's greatest intensity in `window`, or NaN if it cannot be read."""
    values = np.full(origin.count, np.nan)

    def fill(rows: Any) -> None:
        try:
            for one in each(origin.load(rows)):
                inside = one.y[(one.mz >= window[0]) & (one.mz <= window[1])]
                values[rows[one.row]] = inside.max() if len(inside) else 0
        except MswFlowError:
            for row in rows if len(rows) > 1 else ():
                fill([row])

    for start in range(0, origin.count, _BLOCK):
        fill(np.arange(start, min(start + _BLOCK, origin.count)))
    return values


class PixelMap:
    """Where the spectra lie, with a ring round the one on view. A click picks another."""

    def __init__(self, origin: Origin, number: int, picked: Callable[[int], None]) -> None:
        counts = origin.peak_counts
        self.plane = on_grid(origin, np.zeros(origin.count) if counts is None else counts)
        self.title = "Click a pixel" if counts is None else "Peaks in the run"
        self.origin, self.number, self.picked = origin, number, picked
        self.changes, self.taps = hv.streams.Counter(), hv.streams.SingleTap()
        self.plot = hv.DynamicMap(lambda **_: self._draw(), streams=[self.changes, self.taps])
        self.taps.add_subscriber(self._tapped)

    def _tapped(self, x: float | None, y: float | None) -> None:
        if x is not None and y is not None:
            self.picked(int(np.argmin(np.hypot(self.origin.labels["x"] - x, self.origin.labels["y"] - y))))

    def mark(self, number: int) -> None:
        self.number = number
        self.changes.event()

    def color_by(self, window: Window) -> None:
        self.plane = on_grid(self.origin, highest_in(self.origin, window))
        self.title = f"m/z {window[0]:.6g} to {window[1]:.6g}"
        self.changes.event()

    def _draw(self) -> hv.Overlay:
        image = styled(picture(self.plane, self.title, "viridis", 220)[()], colorbar=False, framewise=True)
        ring = hv.Points([[self.origin.labels[name][self.number] for name in "xy"]])
        ring = styled(ring, size=11, fill_alpha=0, line_color=style.PEAK, line_width=2.5)
        look = style.frame(self.title, 0, "both") | {"height": None, "responsive": False, "toolbar": "below"}
        return styled(image * ring, **look, xlabel="", ylabel="")
