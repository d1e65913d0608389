"""The dashboard's tables, in which a row can be selected."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import panel as pn
from bokeh.models.widgets.tables import StringFormatter

from msw_flow.plots import peak_labels
from msw_flow.plots.dashboard.controls import WIDE
from msw_flow.plots.downsampling import Window
from msw_flow.plots.peak_status import verdicts
from msw_flow.stages.inputs import numbers

MOST_ROWS = 5000
_DIGITS = {"centroid_error": 2, "height": 4, "snr": 4, "fwhm": 4, "area": 4, "scale": 3}
_DIGITS |= {"charge": 3, "mz": 8}


def rounded(values: np.ndarray, digits: int) -> np.ndarray:
    return np.array([f"{value:.{digits}g}" for value in values.tolist()], float)


class _Unnumbered(pn.widgets.DataFrame):
    """Panel has no option to leave out Bokeh's column of row numbers."""

    def _get_properties(self, doc: Any = None) -> dict[str, Any]:
        return super()._get_properties(doc) | {"index_position": None}


def selectable(
    rows: pd.DataFrame, titles: Mapping[str, str], height: int, selected: Callable[[pd.Series], None]
) -> pn.widgets.DataFrame:
    """A table that calls `selected` with the row that is clicked. Its cells are plain text."""
    formats = {name: StringFormatter(nan_format="") for name in rows}
    look = {"show_index": False, "disabled": True, "reorderable": False, "autosize_mode": "force_fit"}
    with warnings.catch_warnings():  # Its successor, Tabulator, needs scripts from a CDN in notebooks.
        warnings.filterwarnings("ignore", "'DataFrame' is deprecated")
        table = _Unnumbered(
            rows, formatters=formats, titles=dict(titles), height=height, row_height=25, **look, **WIDE
        )

    def changed(_: object) -> None:
        if table.selection and table.selection[0] < len(table.value):
            selected(table.value.iloc[table.selection[0]])

    table.param.watch(changed, "selection")
    return table


def _rows(peaks: pd.DataFrame) -> pd.DataFrame:
    """The centroid leads, since people copy the first column. `mz` is only the nearest point of the axis."""
    centroid = numbers(peaks, "centroid")
    decimals = peak_labels.decimals(centroid, peak_labels.errors(peaks))
    columns = {"centroid": np.array(list(map(round, centroid.tolist(), decimals.tolist())), float)}
    columns |= {name: rounded(numbers(peaks, name), digits) for name, digits in _DIGITS.items()}
    return pd.DataFrame(columns | {"verdict": verdicts(peaks)})


class PeakTable:
    """The peaks within the zoom. Selecting one calls `selected` with its m/z and FWHM."""

    def __init__(self, selected: Callable[[float, float], None]) -> None:
        titles = {"mz": "nearest point", "centroid_error": "± error"}
        empty = _rows(pd.DataFrame({"mz": np.empty(0)}))
        self.widget = selectable(empty, titles, 230, lambda row: selected(row["mz"], row["fwhm"]))
        self.widget.widths = dict.fromkeys(empty, 100) | {"verdict": 260}

    def show(self, peaks: pd.DataFrame, window: Window) -> str:
        """List the rows in `window`, and say how many they are."""
        inside = peaks[peaks["mz"].between(*window)]
        caption = f"{len(inside):,} of {len(peaks):,} rows are in view."
        if len(inside) > MOST_ROWS:
            inside = inside.nlargest(MOST_ROWS, "snr").sort_index()
            caption += f" The table lists the {MOST_ROWS:,} of highest snr."
        self.widget.param.update(value=_rows(inside), selection=[])
        return caption
