"""Any number of traces in one frame, with labels and a legend, drawn again for each zoom."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from msw_flow.plots import style
from msw_flow.plots.downsampling import Window, extent, highest_near
from msw_flow.plots.intensity_axis import MARGIN, following
from msw_flow.plots.peak_labels import LABELS, PeakLabels
from msw_flow.plots.style import styled
from msw_flow.plots.traces import INTENSITY, Trace, curve

_MOST_ROOM = 0.45  # Of the height, for the labels of both sides together.
_EDGE = 0.012  # Of the width: what a label needs between its peak and the frame.
_AROUND_FRAME = 100  # Pixels of a plot's height that its title and axis take.


def labels_of(traces: Sequence[Trace], most: int, log: bool = False) -> PeakLabels:
    """The labels of traces that lie on one side of the axis. Each starts clear of all their curves."""
    below = traces[0].mirrored
    sign = -1 if below else 1
    rows = pd.concat([trace.label_candidates() for trace in traces], ignore_index=True)
    reach = rows.pop("reach").to_numpy()
    tops = [highest_near(trace.x, sign * trace.y, rows["mz"].to_numpy(), reach) for trace in traces]
    rows["intensity"] = sign * np.fmax.reduce([sign * rows["intensity"].to_numpy(), *tops])
    return PeakLabels(rows, most, log, below)


@dataclass(frozen=True, eq=False)
class SpectrumPlot:
    """All that decides a plot of spectra, but the zoom."""

    traces: tuple[Trace, ...]
    axis: hv.Dimension = style.MZ
    title: str = ""
    mz_range: Any = None
    marks: str = "points"
    labels: int = LABELS
    log: str = ""
    ylabel: str = INTENSITY.label
    xlabel: str | None = None  # By default that of the axis.
    height: int = 380
    percent: bool = False
    legend_title: str = ""
    under: tuple[Callable[[Window], list[hv.Element]], ...] = ()  # Give the layers beneath the curves.

    @cached_property
    def start(self) -> Window:
        ends = [trace.x[[0, -1]] for trace in self.traces if len(trace.x)]
        low, high = style.checked_range(self.mz_range, extent(np.concatenate([[], *ends])))
        if self.mz_range is not None or "x" in self.log:
            return low, high
        # A strong peak at the very end of the axis should have its label too.
        strongest = np.concatenate([[], *(side.rows["mz"][: self.labels] for side in self._labels)])
        room = _EDGE * (high - low)
        return float(np.min(strongest - room, initial=low)), float(np.max(strongest + room, initial=high))

    @cached_property
    def colors(self) -> list[str]:
        defaults = style.colors_for([trace.name for trace in self.traces]) if self.traces[1:] else [style.INK]
        return [trace.color or default for trace, default in zip(self.traces, defaults, strict=True)]

    @cached_property
    def _labels(self) -> list[PeakLabels]:
        sides = ([trace for trace in self.traces if trace.mirrored == below] for below in (False, True))
        return [
            labels_of(own, self.labels, "x" in self.log)
            for own in sides
            if self.labels and any(len(trace.peaks) for trace in own)
        ]

    @cached_property
    def _names(self) -> list[str]:
        return style.legend_names([trace.name for trace in self.traces]) if self.traces[1:] else [""]

    @cached_property
    def frame(self) -> dict[str, Any]:
        """The options of the whole plot."""
        room = {side.below: side.pixels / (self.height - _AROUND_FRAME) for side in self._labels}
        most = _MOST_ROOM / max(len(room), 1)
        hooks = [following(*(MARGIN + min(room.get(below, 0), most) for below in (True, False)))]
        if self.percent or any(trace.mirrored for trace in self.traces):
            hooks.append(style.unsigned(100.001) if self.percent else style.unsigned())
        if self.legend_title:
            hooks.append(style.legend_title(self.legend_title))
        look = style.frame(self.title, self.height, "width", *hooks) | {"show_grid": True}
        look |= {"xlim": self.start, "logx": "x" in self.log, "logy": "y" in self.log, "xlabel": self.xlabel}
        look["ylabel"] = "Relative intensity (%)" if self.percent else self.ylabel
        rejected = any("accepted" in trace.peaks for trace in self.traces)
        if self.legend_title or rejected or len(self._names) > 4 or sum(map(len, self._names)) > 64:
            return look | style.legend_beside(len(self.traces))
        return look | style.legend_above()  # A short legend need not take from the width.

    def draw(self, window: Window, every_label: bool = False) -> hv.Overlay:
        """The plot with the detail that `window` needs. A saved page needs `every_label`, to zoom alone."""
        several = len(self.traces) > 1
        lines = []
        over: list[hv.Element] = []
        under = [layer for make in self.under for layer in make(window)]
        for trace, name, color in zip(self.traces, self._names, self.colors, strict=True):
            look = {"color": color, "line_width": trace.width, "muted_alpha": 0.1, "log": "x" in self.log}
            lines.append(curve(trace.x, trace.y, window, self.axis, name, **look))
            marks = trace.mark_layers(self.marks, self.axis, color if several else None)
            (under if trace.crowded else over).extend(marks)
        over += [side.layer(None if every_label else window, [self.axis, INTENSITY]) for side in self._labels]
        # An overlay that HoloViews builds from this one takes its size from the curves.
        styled(lines[0], height=self.height, responsive=True)
        under += [trace.envelopes(self.axis, charge) for trace in self.traces for charge in trace.charges]
        return styled(hv.Overlay([*under, *lines, *over]), **self.frame)

    def live(self) -> hv.DynamicMap:
        start = self.start  # A wrong range is refused here, and not when the plot is shown.
        plot = SpectrumMap(lambda x_range: self.draw(x_range or start), streams=[hv.streams.RangeX()])
        plot.made_from = (self, plot.callback)
        return plot

    def joined(self, other: "SpectrumPlot") -> "SpectrumPlot":
        """Both plots' traces in this one's frame. The legend takes over from the titles."""
        traces = [
            replace(trace, name=plot.title or trace.name) if len(plot.traces) == 1 else trace
            for plot in (self, other)
            for trace in plot.traces
        ]
        named = (replace(trace, name=trace.name or f"Spectrum {k}") for k, trace in enumerate(traces))
        mz_range = other.mz_range if self.mz_range is None else self.mz_range
        return replace(self, traces=tuple(named), title="", mz_range=mz_range, under=self.under + other.under)


class SpectrumMap(hv.DynamicMap):
    """A live plot of spectra that keeps its frame under `*`, where HoloViews drops an overlay's options."""

    __pos_params = ("callback",)  # HoloViews looks this up by the class's name, to make copies.
    made_from: tuple[SpectrumPlot, Any] | None = None  # With its callback, which `.opts()` replaces.

    def _untouched(self) -> SpectrumPlot | None:
        return self.made_from[0] if self.made_from and self.made_from[1] is self.callback else None

    def __mul__(self, other: Any, reverse: bool = False) -> Any:
        own = self._untouched()
        theirs = other._untouched() if isinstance(other, SpectrumMap) else None
        if own and theirs:
            return (theirs.joined(own) if reverse else own.joined(theirs)).live()
        product = super().__mul__(other, reverse)
        if not isinstance(product, hv.DynamicMap):
            return product
        return product.opts(backend="bokeh", **self[()].opts.get("plot", backend="bokeh").kwargs)
