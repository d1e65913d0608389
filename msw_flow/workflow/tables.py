"""Tables on disk: a part for each chunk, and the files that a run makes of the parts."""

import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from msw_flow.engine.rows import table
from msw_flow.support.files import atomic, remove
from msw_flow.support.safe_csv import write_csv

_ONE_FILE_BYTES = 32 << 20  # Larger tables stay a folder of parts, which needs no second writing.


def write_table(frame: pd.DataFrame, stem: Path, csv: bool, durable: bool = True) -> None:
    """Write `stem`.parquet, and `stem`.csv if asked. A part's CSV is copied, so need not be `durable`."""
    data = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
    with atomic(stem.with_suffix(".parquet")) as temporary:
        text = [field.name for field in data.schema if not pa.types.is_floating(field.type)]
        pq.write_table(data, temporary, use_dictionary=text)
    if csv:
        with atomic(stem.with_suffix(".csv"), durable) as temporary:
            write_csv(data, temporary)


def read_table(stem: Path) -> pd.DataFrame:
    return pq.ParquetFile(stem.with_suffix(".parquet")).read(use_threads=False).to_pandas(use_threads=False)


def read_parts(stems: Sequence[Path]) -> Iterator[pd.DataFrame]:
    return map(read_table, stems)


def wide(matrix: Any) -> pd.DataFrame:
    """A feature matrix with a column for each feature, named by its m/z."""
    mz = matrix["mz"].values
    names = [f"{value:.4f}" for value in mz]
    names = names if len(set(names)) == len(mz) else [f"{name}_{k}" for k, name in enumerate(names)]
    return table(matrix, np.arange(len(matrix)), dict(zip(names, matrix.values.T, strict=True)))


def join_parquet(stems: Sequence[Path], target: Path) -> None:
    parts = [stem.with_suffix(".parquet") for stem in stems]
    remove(target)
    with atomic(target) as temporary:
        if sum(part.stat().st_size for part in parts) <= _ONE_FILE_BYTES:
            with pq.ParquetWriter(temporary, pq.read_schema(parts[0])) as writer:
                for part in parts:
                    writer.write_table(pq.ParquetFile(part).read(use_threads=False).cast(writer.schema))
            return
        temporary.mkdir()
        for part in parts:
            try:
                os.link(part, temporary / f"part-{part.name}")
            except OSError:  # Not every file system has links.
                shutil.copyfile(part, temporary / f"part-{part.name}")


def join_csv(stems: Sequence[Path], target: Path) -> None:
    with atomic(target) as temporary, temporary.open("wb") as out:
        for k, stem in enumerate(stems):
            with stem.with_suffix(".csv").open("rb") as part:
                header = part.readline()
                while header.count(b'"') % 2:  # A column's name has a line break in it.
                    header += part.readline()
                out.write(b"" if k else header)
                shutil.copyfileobj(part, out, 1 << 20)
