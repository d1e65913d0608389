"""Labels as people write them, in a sheet's cells or in folders' names."""

import re

import numpy as np

from msw_flow.readers.formats.base import Array, texts
from msw_flow.readers.formats.text.dialect import MISSING, find_decimal, to_number
from msw_flow.readers.options import ReadOptions

_PLAIN_NUMBER = re.compile(r"[-+\u2212]?(0|[1-9]\d{0,14})([.,' \xa0\u202f]\d+)*([eE][-+]\d+)?")


def typed(values: list[str], delimiter: str) -> Array:
    """Numbers if all are. Codes such as 007 or 1E5 stay text, and so does a doubtful 1,234."""
    stated = [value for value in values if value.lower() not in MISSING]
    if not stated or not all(map(_PLAIN_NUMBER.fullmatch, stated)):
        return texts(values)
    try:
        decimal = find_decimal([" ".join(stated)], delimiter, ReadOptions())
        numbers = np.array([to_number(value, decimal) for value in values])
    except ValueError:
        return texts(values)
    if len(set(stated)) > len(set(numbers[~np.isnan(numbers)])):  # 1.1 and 1.10 are two labels.
        return texts(values)
    whole = all(re.fullmatch(r"[-+]?\d+", value) for value in values)
    return numbers.astype(np.int64) if whole else numbers
