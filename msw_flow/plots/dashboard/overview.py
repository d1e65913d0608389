"""A mean spectrum on which a click picks a peak, for the views of a study and of an image."""

from collections.abc import Callable

import holoviews as hv
import numpy as np

from msw_flow.kernels.jit import Floats
from msw_flow.plots import style
from msw_flow.plots.dashboard.linked_plots import LABEL_PIXELS
from msw_flow.plots.downsampling import Window, clipped, extent
from msw_flow.plots.intensity_axis import following
from msw_flow.plots.peak_labels import LABELS, places
from msw_flow.plots.spectrum_plot import labels_of
from msw_flow.plots.style import MZ, styled
from msw_flow.plots.traces import INTENSITY, Trace, curve

CHOSEN = "#f5c04a"
SECOND = style.CATEGORIES[1]
_AIM = 0.006  # How far a click may miss, as a share of the plot's width: about seven pixels.


class Overview:
    """`clicked` gets the m/z of a click, and the row of the highest peak under it, if there is one."""

    def __init__(
        self, trace: Trace, clicked: Callable[[float, int | None], None], height: int, mirror: bool = False
    ) -> None:
        self._trace = trace
        self._clicked = clicked
        self._labels = labels_of([trace], LABELS)
        self._whole = extent(trace.x)
        self._chosen: Window = (np.nan, np.nan)
        self._second: tuple[Floats, Floats] = (np.empty(0), np.empty(0))
        self._zoom = hv.streams.RangeX()
        self._changes = hv.streams.Counter()
        self.plot = hv.DynamicMap(self._draw, streams=[self._zoom, self._changes])
        self.taps = hv.streams.SingleTap(source=self.plot)
        self.taps.add_subscriber(self._tapped)
        hooks = [following(above=0.8 * LABEL_PIXELS / height), *[style.unsigned()] * mirror]
        look = style.frame("", height, "width", *hooks)
        self._look = look | {"show_grid": True, "xlim": self._whole, "shared_axes": False}

    def mark(self, window: Window) -> None:
        self._chosen = window
        self._changes.event()

    def compare(self, x: Floats, y: Floats) -> None:
        """Draw a second curve downwards, where it hides neither the first nor the labels."""
        self._second = (x, -y)
        self._changes.event()

    def _tapped(self, x: float | None, y: float | None) -> None:
        if x is None:
            return
        peaks = self._trace.peaks
        reach = _AIM * np.ptp(clipped(self._zoom.x_range, self._whole))
        widths = np.nan_to_num(peaks["fwhm"].to_numpy(float)) if "fwhm" in peaks else 0
        near = np.flatnonzero(np.abs(places(peaks) - x) <= np.maximum(reach, widths / 2))
        heights = self._trace.marks["intensity"].to_numpy()[near]
        self._clicked(x, int(near[np.argmax(heights)]) if len(near) else None)

    def _draw(self, x_range: Window | None, counter: int) -> hv.Overlay:
        trace = self._trace
        band = styled(
            hv.VSpan(*self._chosen),
            color=CHOSEN,
            line_color=CHOSEN,
            alpha=0.5,
            level="underlay",
            apply_ranges=False,
        )
        layers = [
            curve(trace.x, trace.y, x_range, MZ),
            curve(*self._second, x_range, MZ, color=SECOND),
            self._labels.layer(clipped(x_range, self._whole), [MZ, INTENSITY]),
            band,
        ]
        return styled(hv.Overlay(layers), **self._look)
