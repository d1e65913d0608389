"""Tables on disk: a part for each chunk, and the files that a run makes of the parts."""

import json
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from msw_flow.support.files import atomic, remove
from msw_flow.support.safe_csv import write_csv

_ONE_FILE_BYTES = 32 << 20  # Larger tables stay a folder of parts, which needs no second writing.


def arrow_table(frame: pd.DataFrame) -> pa.Table:
    """With the frame's attributes where `pandas.read_parquet` looks for them."""
    data = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
    if not frame.attrs:
        return data
    return data.replace_schema_metadata(
        data.schema.metadata | {b"PANDAS_ATTRS": json.dumps(frame.attrs, default=str)}
    )


def parquet_options(schema: pa.Schema) -> dict[str, Any]:
    """Measured numbers hardly repeat, so a dictionary of them only takes time and room."""
    return {"use_dictionary": [field.name for field in schema if not pa.types.is_floating(field.type)]}


def write_table(frame: pd.DataFrame, stem: Path, csv: bool, durable: bool = True) -> None:
    """Write `stem`.parquet, and `stem`.csv if asked. A part's CSV is copied, so need not be `durable`."""
    data = arrow_table(frame)
    with atomic(stem.with_suffix(".parquet")) as temporary:
        pq.write_table(data, temporary, **parquet_options(data.schema))
    if csv:
        with atomic(stem.with_suffix(".csv"), durable) as temporary:
            write_csv(data, temporary)


def read_table(stem: Path) -> pd.DataFrame:
    return _read(stem.with_suffix(".parquet")).to_pandas(use_threads=False)


def _read(path: Path) -> pa.Table:
    with pq.ParquetFile(path) as file:  # Windows cannot delete a file that is still open.
        return file.read(use_threads=False)


def read_parts(stems: Sequence[Path]) -> Iterator[pd.DataFrame]:
    return map(read_table, stems)


def join_parquet(stems: Sequence[Path], target: Path) -> None:
    parts = [stem.with_suffix(".parquet") for stem in stems]
    remove(target)
    with atomic(target) as temporary:
        if sum(part.stat().st_size for part in parts) <= _ONE_FILE_BYTES:
            schema = pq.read_schema(parts[0])
            with pq.ParquetWriter(temporary, schema, **parquet_options(schema)) as writer:
                for part in parts:
                    writer.write_table(_read(part).cast(schema))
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
