"""CSV in which users' text stays text."""

from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.csv

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _inert(text: str) -> str:
    """Spreadsheets run text that starts like a formula, unless an apostrophe stands before it."""
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


def write_csv(data: pa.Table, target: Path | BinaryIO, header: bool = True) -> None:
    columns = []
    for column in data.columns:
        if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
            coded = column.combine_chunks().dictionary_encode()
            texts = pa.array([_inert(text) for text in coded.dictionary.to_pylist()], pa.string())
            column = pa.DictionaryArray.from_arrays(coded.indices, texts)
        columns.append(column)
    inert = pa.table(columns, [_inert(name) for name in data.column_names])
    pyarrow.csv.write_csv(inert, target, pyarrow.csv.WriteOptions(include_header=header))
