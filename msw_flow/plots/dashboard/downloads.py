"""Buttons that hand over what is on view."""

from collections.abc import Callable
from io import BytesIO

import pandas as pd
import panel as pn
import pyarrow as pa

from msw_flow.plots.dashboard.controls import WIDE
from msw_flow.support.safe_csv import write_csv

_BUTTON = ".bk-btn { background: #27496d !important; } .bk-btn, .bk-btn a { color: white !important; }"


def as_csv(rows: pd.DataFrame) -> bytes:
    write_csv(pa.Table.from_pandas(rows, preserve_index=False), out := BytesIO())
    return out.getvalue()


def download(name: str, make: Callable[[], bytes]) -> pn.widgets.FileDownload:
    look = {"label": f"Download {name}", "stylesheets": [_BUTTON]} | WIDE
    return pn.widgets.FileDownload(callback=lambda: BytesIO(make()), filename=name, **look)
