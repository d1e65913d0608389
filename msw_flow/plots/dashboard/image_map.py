"""The dashboard's small map of an image, and the reading of its pixels."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from msw_flow.engine.rows import each
from msw_flow.errors import MswFlowError
from msw_flow.kernels.jit import Floats, Ints
from msw_flow.plots import style
from msw_flow.plots.averaging import Curve
from msw_flow.plots.downsampling import Window
from msw_flow.plots.maps import picture
from msw_flow.plots.spectrum_sources import Origin
from msw_flow.plots.style import styled
from msw_flow.stages.study.images import feature_images

_KEPT_BYTES = 256 << 20
_BLOCK = 64  # Spectra read at a time.


def on_grid(origin: Origin, values: Any) -> xr.DataArray:
    """One value for each spectrum, over (`y`, `x`). Raises unless each has a pixel of its own."""
    coords = {name: ("spectrum", origin.labels[name]) for name in "xy" if name in origin.labels}
    column = xr.DataArray(values[:, None], coords | {"mz": ("feature", [0.0])}, ("spectrum", "feature"))
    return feature_images(column)[0].rename("value")


class PixelSpectra:
    """Reads an image's spectra in blocks. The first `_KEPT_BYTES` stay in memory for the next click."""

    def __init__(self, origin: Origin) -> None:
        self.origin = origin
        self._kept: dict[int, Curve] = {}
        self._room = _KEPT_BYTES

    def _read(self, rows: Ints) -> dict[int, Curve]:
        try:
            return {
                int(rows[one.row]): (one.mz, one.y.astype(np.float32)) for one in each(self.origin.load(rows))
            }
        except MswFlowError:  # One bad pixel must not blank its whole block.
            singly = (self._read(rows[k : k + 1]) for k in range(len(rows) if len(rows) > 1 else 0))
            return {row: curve for part in singly for row, curve in part.items()}

    def in_memory(self, rows: Iterable[int]) -> bool:
        return all(row in self._kept for row in rows)

    def curves(self, rows: Ints) -> Iterator[tuple[int, Curve]]:
        """Each of these rows that can be read, in any order."""
        missing = np.array([row for row in rows.tolist() if row not in self._kept], np.int64)
        yield from [(row, self._kept[row]) for row in rows.tolist() if row in self._kept]
        for start in range(0, len(missing), _BLOCK):
            block = self._read(missing[start : start + _BLOCK])
            size = sum({id(part): part.nbytes for curve in block.values() for part in curve}.values())
            if size <= self._room:
                self._room -= size
                self._kept |= block
            yield from block.items()

    def image(self, window: Window, statistic: Callable[[Floats], float]) -> xr.DataArray:
        """A statistic of each spectrum's points in `window`. It is 0 with none, and NaN where unreadable."""
        values = np.full(self.origin.count, np.nan)
        for row, (mz, y) in self.curves(np.arange(self.origin.count)):
            inside = y[mz.searchsorted(window[0]) : mz.searchsorted(window[1], "right")]
            values[row] = statistic(inside) if len(inside) else 0
        return on_grid(self.origin, values)


class PixelMap:
    """Where the spectra lie, with a ring round the one on view. A click picks another."""

    def __init__(self, origin: Origin, number: int, picked: Callable[[int], None]) -> None:
        counts = origin.peak_counts
        self.plane = on_grid(origin, np.zeros(origin.count) if counts is None else counts)
        self.title = "Click a pixel" if counts is None else "Peaks in the run"
        self.origin = origin
        self.spectra = PixelSpectra(origin)
        self.number = number
        self.picked = picked
        self.changes = hv.streams.Counter()
        self.taps = hv.streams.SingleTap()
        self.plot = hv.DynamicMap(lambda **_: self._draw(), streams=[self.changes, self.taps])
        self.taps.add_subscriber(self._tapped)

    def _tapped(self, x: float | None, y: float | None) -> None:
        if x is not None and y is not None:
            self.picked(int(np.argmin(np.hypot(self.origin.labels["x"] - x, self.origin.labels["y"] - y))))

    def mark(self, number: int) -> None:
        self.number = number
        self.changes.event()

    def color_by(self, window: Window) -> None:
        self.plane = self.spectra.image(window, np.max)
        self.title = f"m/z {window[0]:.6g} to {window[1]:.6g}"
        self.changes.event()

    def _draw(self) -> hv.Overlay:
        image = styled(picture(self.plane, self.title, "viridis", 220)[()], colorbar=False, framewise=True)
        ring = hv.Points([[self.origin.labels[name][self.number] for name in "xy"]])
        ring = styled(ring, size=11, fill_alpha=0, line_color=style.PEAK, line_width=2.5)
        look = style.frame(self.title, 0, "both") | {"height": None, "responsive": False, "toolbar": "below"}
        return styled(image * ring, **look, xlabel="", ylabel="")
