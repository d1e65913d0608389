"""`dashboard`: a page on which to tune the detection, one spectrum at a time."""

import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd
import panel as pn
import pyarrow as pa
from bokeh.models.widgets.tables import StringFormatter

from msw_flow.errors import ConfigError, MswFlowError
from msw_flow.plots import style
from msw_flow.plots.dashboard.controls import OUTLINED, WIDE, Controls, explained
from msw_flow.plots.dashboard.image_map import PixelMap
from msw_flow.plots.dashboard.linked_plots import GUIDE, LinkedPlots
from msw_flow.plots.dashboard.view import Tuning, View
from msw_flow.plots.downsampling import clipped
from msw_flow.plots.html import counted, tag
from msw_flow.plots.peak_status import PEAK, colors, verdicts
from msw_flow.plots.selection import names_of, number_of
from msw_flow.plots.spectrum_sources import Origin, open_origin
from msw_flow.stages.detection.detect_peaks import detect_peaks
from msw_flow.support.safe_csv import write_csv

_MOST_NAMES = 2000  # A larger batch is picked from by number.
_MOST_ROWS = 5000
_LISTED = {"mz": 8, "centroid": 8, "snr": 4, "height": 4, "fwhm": 4, "area": 4, "scale": 3}  # With digits.
_BUTTON = ".bk-btn { background: #27496d !important; } .bk-btn, .bk-btn a { color: white !important; }"
_CSS = """
b.count { font-size: 20px; margin-right: 16px; }
span.key { margin-right: 14px; white-space: nowrap; }
p { margin: 4px 0; color: #52606d; overflow-wrap: anywhere; }
p.fault { padding: 6px 10px; border-left: 4px solid #e69f00; background: #fdf6e7; color: #1f2933; }
"""


def dashboard(
    source: Any,
    *,
    spectrum: int | str | None = None,
    read: Mapping[str, Any] | None = None,
    dim: str | None = None,
    **options: Any,
) -> "Dashboard":
    """Tune `detect_peaks` by eye. The result shows itself in a notebook; elsewhere, call its `show()`.

    Parameters
    ----------
    source
        Spectra, files as for `open_spectra`, or a run or its folder. A run brings its settings.
    spectrum
        The number or name of the one to show first.
    read
        Options for reading files.
    **options
        The parameters of `detect_peaks` to start from.
    """
    style.prepare_notebook()
    return Dashboard(open_origin(source, read or {}, dim), spectrum, options)


def _as_csv(rows: pd.DataFrame) -> bytes:
    write_csv(pa.Table.from_pandas(rows, preserve_index=False), out := BytesIO())
    return out.getvalue()


def _download(name: str, make: Callable[[], bytes]) -> Any:
    look = {"label": f"Download {name}", "stylesheets": [_BUTTON]} | WIDE
    return pn.widgets.FileDownload(callback=lambda: BytesIO(make()), filename=name, **look)


def _text() -> Any:
    return pn.pane.HTML(stylesheets=[_CSS], disable_math=True, margin=(2, 10), **WIDE)


def _heading(view: View, origin: Origin) -> str:
    """The number of peaks, the key to the colours, and the spectrum's name."""

    def key(color: str, sign: str, text: str) -> str:
        return f"<span class=key><span style='color:{color}'>{sign}</span> {text}</span>"

    counts, parts = Counter(verdicts(view.candidates)), []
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
        self._origin, self._tuning = origin, Tuning(origin)
        self._controls = {
            method: Controls(kind, start if method == start["method"] else {}, self._update)
            for method, kind in detect_peaks.variants.items()
        }
        self._view = self._tuning.view(number, self._controls[start["method"]].options())
        self._plots, self._pixels = LinkedPlots(self._view, origin.axis), None
        with suppress(MswFlowError):  # They are no image.
            self._pixels = PixelMap(origin, number, lambda picked: setattr(self._number, "value", picked))

        self._number = self._picker(number)
        self._method = pn.widgets.Select(
            label="Method", options=list(self._controls), value=start["method"], **WIDE
        )
        self._rejected = pn.widgets.Toggle(label="Mark and list the rejected", align="center", **OUTLINED)
        self._parameters = pn.Column(**WIDE)
        self._heading, self._notes, self._caption = _text(), _text(), _text()
        self._table = self._peak_table()
        for widget in (self._number, self._method, self._rejected):
            widget.param.watch(self._update, "value")
        self._describe([])
        self._page = pn.Row(self._sidebar(), self._main(), **WIDE)

    def __panel__(self) -> Any:
        return self._page

    def show(self, *args: Any, **options: Any) -> Any:
        """Serve it and open a browser, as Panel's `show` does, but on loopback unless given an `address`."""
        return super().show(*args, **{"address": "localhost"} | options)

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

    def _peak_table(self) -> Any:
        formats: dict[str, Any] = {name: StringFormatter(nan_format="") for name in _LISTED}
        look = {
            "show_index": False,
            "disabled": True,
            "height": 230,
            "autosize_mode": "force_fit",
            "row_height": 25,
            "reorderable": False,
        }
        with warnings.catch_warnings():  # Its successor, Tabulator, needs scripts from a CDN in notebooks.
            warnings.filterwarnings("ignore", "'DataFrame' is deprecated")
            table = pn.widgets.DataFrame(
                self._rows(), formatters=formats, titles={"mz": self._origin.axis.label}, **look, **WIDE
            )
        table.param.watch(self._zoom_to_row, "selection")
        return table

    def _image(self, pixels: PixelMap) -> list[Any]:
        about = explained("The highest intensity there. This reads every spectrum.")
        button = pn.widgets.Button(label="Map the m/z range on view", **about, **OUTLINED, **WIDE)

        def color(_: Any) -> None:
            with button.param.update(loading=True):
                pixels.color_by(clipped(self._plots.zoom.x_range, self._plots.whole))

        button.on_click(color)
        return [pn.pane.HoloViews(pixels.plot, linked_axes=False), button]

    def _sidebar(self) -> Any:
        image = self._image(self._pixels) if self._pixels else []
        peaks = _download("peaks.csv", lambda: _as_csv(self._view.peaks))
        workflow = _download("workflow.yaml", lambda: self.workflow.encode())
        parts = [self._number, *image, self._method, self._parameters, pn.Spacer(height=12), peaks, workflow]
        look = {"background": "#f1f4f8", "padding": "8px 0", "border-radius": "6px"}
        return pn.Column(*parts, width=290, styles=look, margin=8)

    def _main(self) -> Any:
        plots = pn.pane.HoloViews(self._plots.layout, margin=(0, 10), **WIDE)
        top = pn.Row(self._heading, self._rejected, **WIDE)
        return pn.Column(
            top, self._notes, plots, self._caption, self._table, min_width=600, margin=(8, 0), **WIDE
        )

    def _update(self, *_: Any) -> None:
        options, faults = self._view.options, []
        try:
            options = self._controls[self._method.value].options()
        except ConfigError as error:
            faults = [f"{error} The last valid settings are shown."]
        number = int(np.clip(self._number.value or 0, 0, self._origin.count - 1))
        moved, self._view = number != self._view.number, self._tuning.view(number, options)
        with pn.io.hold():
            self._plots.show(self._view, self._rejected.value)
            if self._pixels and moved:
                self._pixels.mark(number)
            self._table.param.update(value=self._rows(), selection=[])
            self._describe(faults)

    def _rows(self) -> pd.DataFrame:
        table = self._view.candidates if self._rejected.value else self._view.peaks
        rows = table.reindex(columns=list(_LISTED)).assign(verdict=verdicts(table))
        if len(rows) > _MOST_ROWS:
            rows = rows.nlargest(_MOST_ROWS, "snr").sort_index()
        for name, digits in _LISTED.items():
            rows[name] = np.array([f"{value:.{digits}g}" for value in rows[name].tolist()], float)
        return rows.reset_index(drop=True)

    def _zoom_to_row(self, event: Any) -> None:
        if event.new and event.new[0] < len(self._table.value):
            row, x = self._table.value.iloc[event.new[0]], self._view.curve[0]
            near = x[np.clip(np.searchsorted(x, row["mz"]) + np.array([-40, 40]), 0, len(x) - 1)]
            reach = np.fmax(6 * row["fwhm"], min(row["mz"] - near[0], near[1] - row["mz"]) or np.ptp(near))
            self._plots.go_to((row["mz"] - reach, row["mz"] + reach))

    def _describe(self, faults: list[str]) -> None:
        view, origin = self._view, self._origin
        if self._parameters.objects != (shown := [self._controls[self._method.value].panel]):
            self._parameters.objects = shown
        self._rejected.disabled = "accepted" not in view.candidates
        self._heading.object = _heading(view, origin)
        notes = [*faults, *view.notes]
        if failures := origin.failures:
            notes.append(f"{counted(len(failures), 'input is', 'inputs are')} left out. {failures[0]}")
        self._notes.object = "".join(tag("p", note, "fault") for note in notes)
        caption = "A Mexican hat scalogram, and the ridge through each candidate."
        if self.options["method"] == "cwt":
            caption = "The method's scalogram and ridges."
        caption += " Drag across a plot to zoom, or select a row of the table."
        if len(self._table.value) == _MOST_ROWS:
            caption += f" It lists the {_MOST_ROWS:,} of highest snr."
        self._caption.object = tag("p", caption)
