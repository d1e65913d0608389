"""`dashboard`: a page on which to tune the detection, and to explore a study or an image."""

from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import panel as pn

from msw_flow.errors import ConfigError, MswFlowError
from msw_flow.parameters import Options
from msw_flow.plots import style
from msw_flow.plots.dashboard.controls import OUTLINED, WIDE, Controls, explained
from msw_flow.plots.dashboard.downloads import as_csv, download
from msw_flow.plots.dashboard.image_map import PixelMap
from msw_flow.plots.dashboard.image_view import ImageView
from msw_flow.plots.dashboard.linked_plots import GUIDE, LinkedPlots
from msw_flow.plots.dashboard.study_view import StudyView
from msw_flow.plots.dashboard.tables import PeakTable
from msw_flow.plots.dashboard.text import key, text_pane
from msw_flow.plots.dashboard.view import Tuning, View
from msw_flow.plots.downsampling import Window
from msw_flow.plots.html import counted, tag
from msw_flow.plots.peak_status import PEAK, colors, verdicts
from msw_flow.plots.saved import Saved
from msw_flow.plots.selection import names_of, number_of
from msw_flow.plots.spectrum_sources import Origin, open_origin
from msw_flow.stages.detection.detect_peaks import detect_peaks
from msw_flow.stages.inputs import numbers

_MOST_NAMES = 2000  # A larger batch is picked from by number.
_WIDTHS_AROUND = 6  # A row of the table zooms to so many FWHM on each side of its peak,
_POINTS_AROUND = 40  # or to so many points, if that is more.


def dashboard(
    source: Any,
    *,
    spectrum: int | str | None = None,
    read: Mapping[str, Any] | None = None,
    dim: str | None = None,
    **options: Any,
) -> "Dashboard":
    """Tune `detect_peaks` by eye, and explore a study or an image.

    The result shows itself in a notebook. Elsewhere, call its `show()`.

    Parameters
    ----------
    source
        Spectra, files as for `open_spectra`, or a run or its folder. A run brings its settings.
    spectrum
        The number or name of the one to show first.
    read
        Options for reading files.
    dim
        The axis of an array, if it is not `mz`.
    **options
        The parameters of `detect_peaks` to start from.

    Returns
    -------
    The page. Its `peaks`, `options` and `workflow` give what it shows at the moment.

    Examples
    --------
    >>> msw_flow.dashboard("results").show()  # doctest: +SKIP
    """
    style.prepare_notebook()
    return Dashboard(open_origin(source, read or {}, dim), spectrum, options)


def _switch(label: str, value: bool) -> pn.widgets.Toggle:
    return pn.widgets.Toggle(label=label, value=value, align="center", margin=(5, 4), **OUTLINED)


def _heading(view: View, origin: Origin) -> str:
    """The number of peaks, the key to the colours, and the spectrum's name."""

    counts = Counter(verdicts(view.candidates))
    parts = []
    for verdict, color in colors(view.candidates).items():
        if verdict != PEAK and counts[verdict]:
            parts.append(key(color, "●", f"{verdict} ({counts[verdict]:,})"))
    if view.guide[0]:
        parts.append(key(GUIDE, "━", view.guide[0]))
    own = {name: values[[view.number]] for name, values in origin.labels.items()}
    after = f", after {', '.join(step for step, _ in origin.steps)}" if origin.steps else ""
    count = tag("b", counted(len(view.peaks), "peak", "peaks"), "count")
    return count + "".join(parts) + tag("p", names_of(own, [view.number])[0] + after)


class Dashboard(pn.viewable.Viewer):
    """The page. `peaks`, `options` and `workflow` give what it shows at the moment."""

    def __init__(self, origin: Origin, spectrum: int | str | None, options: Mapping[str, Any]) -> None:
        super().__init__()
        same = options.get("method") in (None, origin.detection.get("method"))
        start = dict(detect_peaks.parse({**(origin.detection if same else {}), **options}))
        number = origin.first if spectrum is None else number_of(spectrum, origin.labels, origin.count)
        self._origin = origin
        self._tuning = Tuning(origin)
        self._controls = {
            method: Controls(kind, start if method == start["method"] else {}, self._update)
            for method, kind in detect_peaks.variants.items()
        }
        self._number = self._picker(number)
        self._method = pn.widgets.Select(
            label="Method", options=list(self._controls), value=start["method"], **WIDE
        )
        self._rejected = _switch("Mark and list the rejected", False)
        self._scalogram = _switch("Scalogram", start["method"] == "cwt")
        self._charges = _switch("Charges", origin.isotopes is not None)
        self._view = self._work_out(number, self._controls[start["method"]].options())
        self._pixels = None
        with suppress(MswFlowError):  # They are no image.
            self._pixels = PixelMap(origin, number, lambda picked: setattr(self._number, "value", picked))

        self._parameters = pn.Column(**WIDE)
        self._heading = text_pane()
        self._notes = text_pane()
        self._caption = text_pane()
        self._table = PeakTable(self._zoom_to)
        self._pane = pn.pane.HoloViews(margin=(0, 10), linked_axes=False, **WIDE)
        self._new_plots(None)
        for widget in (self._number, self._rejected, self._scalogram, self._charges):
            widget.param.watch(self._update, "value")
        self._method.param.watch(self._method_changed, "value")
        self._describe([])
        self._page = self._with_tabs(pn.Row(self._sidebar(), self._main(), **WIDE))

    def __panel__(self) -> Any:
        return self._page

    def show(self, *args: Any, **options: Any) -> Any:
        """Serve it and open a browser, as Panel's `show` does, but on loopback unless given an `address`."""
        options.setdefault("address", "localhost")
        return super().show(*args, **options)

    @property
    def peaks(self) -> pd.DataFrame:
        """The peaks of the spectrum on view."""
        return self._view.peaks.copy()

    @property
    def options(self) -> dict[str, Any]:
        """The keywords for `detect_peaks` that find them."""
        return {"method": dict(self._view.options)["method"]} | self._view.options.changed()

    @property
    def workflow(self) -> str:
        """The same as YAML, for `msw-flow run`."""
        return self._origin.workflow(self.options)

    def _picker(self, number: int) -> Any:
        count = self._origin.count
        if count > _MOST_NAMES:
            return pn.widgets.IntInput(
                label=f"Spectrum, 0 to {count - 1:,}", value=number, start=0, end=count - 1, **WIDE
            )
        choices = {f"{k}: {name}": k for k, name in enumerate(names_of(self._origin.labels, range(count)))}
        return pn.widgets.Select(label="Spectrum", options=choices, value=number, **WIDE)

    def _with_tabs(self, spectrum: pn.Row) -> pn.viewable.Viewable:
        """The page. An image or a study gets a second tab, which reads nothing until it is opened."""
        origin = self._origin
        saved = Saved(origin.run, origin) if origin.run else None
        make: Callable[[], Any]
        if pixels := self._pixels:
            name = "Image"
            make = partial(ImageView, pixels.spectra, saved, self.options)
        elif saved and saved.of_kind("matrix"):
            name = "Study"
            make = partial(StudyView, saved)
        else:
            return spectrum
        second = pn.Column(min_height=400, **WIDE)
        tabs = pn.Tabs(("Spectrum", spectrum), (name, second), **WIDE)

        def fill(_: Any) -> None:
            if not second.objects:
                with second.param.update(loading=True):
                    try:
                        self._second = make()  # Held here, since HoloViews' streams keep weak references.
                        second.objects = [self._second.panel]
                    except MswFlowError as error:
                        second.objects = [text_pane(tag("p", error, "fault"))]

        tabs.param.watch(fill, "active")
        return tabs

    def _image(self, pixels: PixelMap) -> list[Any]:
        about = explained("The highest intensity there. This reads every spectrum.")
        button = pn.widgets.Button(label="Map the m/z range on view", **about, **OUTLINED, **WIDE)

        def color(_: Any) -> None:
            with button.param.update(loading=True):
                pixels.color_by(self._plots.window)

        button.on_click(color)
        return [pn.pane.HoloViews(pixels.plot, linked_axes=False), button]

    def _sidebar(self) -> Any:
        image = self._image(self._pixels) if self._pixels else []
        peaks = download("peaks.csv", lambda: as_csv(self._view.peaks))
        workflow = download("workflow.yaml", lambda: self.workflow.encode())
        parts = [self._number, *image, self._method, self._parameters, pn.Spacer(height=12), peaks, workflow]
        look = {"background": "#f1f4f8", "padding": "8px 0", "border-radius": "6px"}
        return pn.Column(*parts, width=290, styles=look, margin=8)

    def _main(self) -> Any:
        top = pn.Row(self._heading, self._charges, self._scalogram, self._rejected, **WIDE)
        parts = (top, self._notes, self._pane, self._caption, self._table.widget)
        return pn.Column(*parts, min_width=600, margin=(8, 0), **WIDE)

    def _work_out(self, number: int, options: Options) -> View:
        return self._tuning.view(number, options, self._scalogram.value, self._charges.value)

    def _new_plots(self, window: Window | None) -> None:
        self._plots = LinkedPlots(
            self._view, self._origin.axis, self._scalogram.value, self._rejected.value, window
        )
        self._plots.zoom.add_subscriber(lambda **_: self._list_peaks())
        self._pane.object = self._plots.layout

    def _method_changed(self, event: Any) -> None:
        """The scalogram is what `cwt` works from, and only an illustration for the others."""
        if "cwt" in (event.old, event.new) and self._scalogram.value != (event.new == "cwt"):
            self._scalogram.value = event.new == "cwt"  # This updates the rest.
        else:
            self._update()

    def _update(self, *_: Any) -> None:
        options = self._view.options
        faults = []
        try:
            options = self._controls[self._method.value].options()
        except ConfigError as error:
            faults = [f"{error} The last valid settings are shown."]
        number = int(np.clip(self._number.value or 0, 0, self._origin.count - 1))
        moved = number != self._view.number
        self._view = self._work_out(number, options)
        with pn.io.hold():
            if self._plots.scalogram == self._scalogram.value:
                self._plots.show(self._view, self._rejected.value)
            else:
                self._new_plots(self._plots.window)
            if self._pixels and moved:
                self._pixels.mark(number)
            self._describe(faults)

    def _zoom_to(self, mz: float, fwhm: float) -> None:
        x = self._view.curve[0]
        near = x[np.clip(np.searchsorted(x, mz) + np.array([-_POINTS_AROUND, _POINTS_AROUND]), 0, len(x) - 1)]
        reach = np.fmax(_WIDTHS_AROUND * fwhm, min(mz - near[0], near[1] - mz) or np.ptp(near))
        with pn.io.hold():
            self._plots.go_to((mz - reach, mz + reach))
            self._list_peaks()

    def _list_peaks(self) -> None:
        rows = self._view.trace.peaks  # With their charges.
        if self._rejected.value and "accepted" in (judged := self._view.candidates):
            charges = pd.Series(numbers(rows, "charge"), rows["index"]).groupby(level=0).first()
            rows = judged.assign(charge=judged["index"].map(charges).where(judged["accepted"]))
        caption = self._table.show(rows, self._plots.window)
        caption += " Drag across the plot to zoom, or select a row."
        if self._scalogram.value:
            own = self.options["method"] == "cwt"
            caption += " Beneath the spectrum are "
            caption += (
                "the method's scalogram and ridges." if own else "a Mexican hat scalogram and its ridges."
            )
        self._caption.object = tag("p", caption)

    def _describe(self, faults: list[str]) -> None:
        view, origin = self._view, self._origin
        if self._parameters.objects != (shown := [self._controls[self._method.value].panel]):
            self._parameters.objects = shown
        self._rejected.disabled = "accepted" not in view.candidates
        self._heading.object = _heading(view, origin)
        notes = [*faults, *origin.doubts, *view.notes]
        if failures := origin.failures:
            notes.append(f"{counted(len(failures), 'input is', 'inputs are')} left out. {failures[0]}")
        self._notes.object = "".join(tag("p", note, "fault") for note in notes)
        self._list_peaks()
