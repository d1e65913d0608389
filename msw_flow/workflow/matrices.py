"""A feature matrix as a table, with a column for each feature that is named by its m/z.

Thousands of columns make every Parquet file and row group costly. So a chunk stores only its rows' labels,
and the Parquet file is made at the end, from the Zarr store, in a few large row groups.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import xarray as xr
from numpy.typing import NDArray

from msw_flow.engine.layout import Labelled
from msw_flow.engine.rows import Ints, table
from msw_flow.support.files import atomic
from msw_flow.support.safe_csv import write_csv
from msw_flow.workflow.tables import arrow_table, parquet_options, read_table, write_table

CELL_COORDINATES = ("detected", "detection_limit")  # What a matrix may say of each cell, besides its value.
_ROW_GROUP_CELLS = 4_000_000  # 32 MB of numbers.


def _wide(labels: pd.DataFrame, mz: NDArray[Any], values: NDArray[Any]) -> pa.Table:
    names = [f"{value:.4f}" for value in mz]
    if len(set(names)) < len(names):
        names = [f"{name}_{k}" for k, name in enumerate(names)]
    front = arrow_table(labels)
    cells = pa.array(values.ravel("F"), from_pandas=True)
    columns = [cells.slice(k * len(labels), len(labels)) for k in range(len(names))]
    return pa.table([*front.columns, *columns], [*front.column_names, *names], metadata=front.schema.metadata)


def write_matrix_part(matrix: Labelled, numbers: Ints, stem: Path, csv: bool) -> None:
    """Formatting numbers is slow, so each chunk does write its own rows of the CSV file."""
    labels = table(matrix, np.arange(len(numbers)), {}).assign(spectrum=numbers)
    labels.attrs = {"history": matrix.attrs.get("history", "")}
    write_table(labels, stem, csv=False)
    if csv:
        with atomic(stem.with_suffix(".csv"), durable=False) as temporary:
            write_csv(_wide(labels, matrix["mz"].values, np.asarray(matrix.values)), temporary)


def _row_groups(stems: Sequence[Path], cells: xr.DataArray) -> Iterator[pa.Table]:
    waiting: list[pd.DataFrame] = []
    count = 0
    for k, stem in enumerate(stems, 1):
        waiting.append(read_table(stem))
        count += len(waiting[-1])
        if count * cells.shape[1] >= _ROW_GROUP_CELLS or k == len(stems):
            labels = pd.concat(waiting, ignore_index=True)
            rows = labels["spectrum"].to_numpy()
            first = rows[0] if len(rows) else 0
            stretch = cells.variable[first : rows.max(initial=0) + 1].values
            yield _wide(labels, cells["mz"].values, stretch[rows - first])
            waiting = []
            count = 0


def write_matrix_parquet(stems: Sequence[Path], store: Path, target: Path) -> None:
    (cells,) = xr.open_zarr(store, chunks=None).data_vars.values()
    groups = _row_groups(stems, cells)
    first = next(groups)
    options = parquet_options(first.schema) | {"write_statistics": False}
    with atomic(target) as temporary, pq.ParquetWriter(temporary, first.schema, **options) as writer:
        writer.write_table(first)
        for group in groups:
            writer.write_table(group.cast(first.schema))


def write_cells_csv(stems: Sequence[Path], store: Path, coordinate: str, target: Path) -> None:
    """One of the `CELL_COORDINATES`, laid out like the matrix. Nothing is written if it has none such."""
    matrix = xr.open_zarr(store, chunks=None)
    if coordinate in matrix.coords and matrix[coordinate].ndim == 2:
        with atomic(target) as temporary, temporary.open("wb") as file:
            for k, group in enumerate(_row_groups(stems, matrix[coordinate])):
                write_csv(group, file, header=k == 0)
