"""The report's tables. Each leads with the best estimate of m/z, since that is what readers copy."""

import pandas as pd

from msw_flow.plots import peak_labels
from msw_flow.plots.html import as_numbers, table, tag
from msw_flow.plots.report.figures import Pieces

MOST_ROWS = 200
PEAK_COLUMNS = ("centroid", "centroid_error", "height", "snr", "fwhm", "area", "charge", "compound")


def listed(rows: pd.DataFrame, total: int, file: str) -> Pieces:
    yield table(rows[:MOST_ROWS])
    if total > len(rows[:MOST_ROWS]):
        yield tag("p", f"These are {len(rows[:MOST_ROWS])} of {total:,}. All are in {file}.")


def peak_table(peaks: pd.DataFrame, *labels: str) -> str:
    """Peaks with these labels. `mz`, the nearest point of the axis, is left out beside `centroid`."""
    place = "centroid" if "centroid" in peaks else "mz"
    rows = peaks.filter([place, *PEAK_COLUMNS[1:], *labels]).dropna(axis="columns", how="all")
    texts = peak_labels.written(peak_labels.places(peaks), peak_labels.errors(peaks))
    return table(rows.assign(**{place: as_numbers(texts, rows)}))
