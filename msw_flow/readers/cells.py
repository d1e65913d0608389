"""Labels as people write them, in the cells of a table or in the names of folders."""

import re

import numpy as np

from msw_flow.readers.formats.base import Array, texts
from msw_flow.readers.formats.tables.dialect import CELL_ERROR, MISSING, find_decimal, to_number
from msw_flow.readers.options import TAKEN_NAMES, ReadOptions

_PLAIN_NUMBER = re.compile(r"[-+\u2212]?(0|[1-9]\d{0,14})([.,' \xa0\u202f]\d+)*([eE][-+]\d+)?")


def typed(values: list[str], delimiter: str) -> Array:
    """Numbers if all are, and error cells among them as NaN.

    Codes such as 007 or 1E5 stay text, and so does a doubtful 1,234.
    """
    cleaned = ["" if _is_error(value) else value for value in values]
    stated = [value for value in cleaned if value.lower() not in MISSING]
    if not stated or not all(map(_PLAIN_NUMBER.fullmatch, stated)):
        return texts(values)
    try:
        decimal = find_decimal([" ".join(stated)], delimiter, ReadOptions())
        numbers = np.array([to_number(value, decimal) for value in cleaned])
    except ValueError:
        return texts(values)
    # 1.1 and 1.10 are two labels.
    if len(set(stated)) > len(set(numbers[~np.isnan(numbers)])):
        return texts(values)
    whole = all(re.fullmatch(r"[-+]?\d+", value) for value in values)
    return numbers.astype(np.int64) if whole else numbers


def error_notices(title: str, values: list[str], coordinate: Array) -> list[str]:
    """A warning, if a spreadsheet has left its errors among the `values` that became `coordinate`."""
    errors = [value for value in values if _is_error(value)]
    if not errors:
        return []
    found = errors[0] if len(errors) == 1 else f"{len(errors):,} error cells, such as {errors[0]},"
    outcome = "kept as text" if coordinate.dtype == object else "taken as missing"
    return [f"{title!r} has {found} among its values, {outcome}."]


def coordinate_name(title: str, origin: str) -> str:
    """The name for a column of labels. One that is taken gets `origin`, such as "sheet", before it."""
    name = re.sub(r"[\s/]+", "_", title.lstrip("# ").lower())
    if name == "sample":  # The second dimension of spectra whose axes differ.
        return "sample_name"
    return f"{origin}_{name}" if name in TAKEN_NAMES else name


def _is_error(value: str) -> bool:
    """Excel shows a number that is too wide for its column as ###, and that is copied with it."""
    return bool(CELL_ERROR.fullmatch(value) or re.fullmatch("#{3,}", value))
