"""Reading a run in bounded memory: its tables in pieces, and a sample of its spectra."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import xarray as xr

from msw_flow.errors import InputError
from msw_flow.kernels.jit import Ints
from msw_flow.plots.selection import Chosen, no_peaks
from msw_flow.plots.spectrum_sources import Origin, from_run
from msw_flow.results import Run

MOST_SPECTRA = 100
_MOST_POINTS = 4_000_000  # Of all the spectra in the sample.


def spread(numbers: Any, most: int) -> Ints:
    """At most so many of `numbers`, evenly spaced."""
    return np.asarray(numbers, int)[
        np.linspace(0, len(numbers) - 1, min(len(numbers), most)).round().astype(int)
    ]


def joined(spectra: list[Chosen]) -> xr.DataArray:
    """One array of spectra that were read one by one."""
    mz, y = np.full((2, len(spectra), max(len(one.mz) for one in spectra)), np.nan)
    for row, one in enumerate(spectra):
        mz[row, : len(one.mz)], y[row, : len(one.mz)] = one.mz, one.chunk.values[0]
    dims = ("spectrum", "sample")
    return xr.DataArray(y, {"mz": (dims, mz), "name": ("spectrum", [one.name for one in spectra])}, dims)


class Excerpts:
    def __init__(self, run: Run) -> None:
        self.run, self.status = run, run.status
        self.worked = self.status[self.status["status"].isin(["ok", "no peaks"])]
        self.numbers = self.worked["spectrum"].to_numpy(int)

    @cached_property
    def origin(self) -> Origin:
        try:
            return from_run(self.run)
        except InputError as error:
            raise InputError(f"The spectra cannot be read again. {error}") from None

    @cached_property
    def sample(self) -> list[Chosen]:
        most = int(np.clip(_MOST_POINTS // max(self.worked["points"].max(), 1), 1, MOST_SPECTRA))
        return [self.origin.one(number) for number in spread(self.numbers, most)]

    def batches(self, name: str, columns: Any = None, where: Any = None) -> Iterator[pd.DataFrame]:
        """A saved table in pieces, without the rows that `keep_rejected` adds."""
        path = self.run.folder / f"{name}.parquet"
        try:
            data = ds.dataset(path)
            if "accepted" in data.schema.names:
                where = ds.field("accepted") if where is None else where & ds.field("accepted")
            columns = columns and [column for column in columns if column in data.schema.names]
            for fragment in data.get_fragments(where):
                for batch in fragment.to_batches(columns=columns, filter=where, use_threads=False):
                    if len(batch):
                        yield batch.to_pandas()
        except (FileNotFoundError, pa.ArrowInvalid):
            raise InputError(
                f"{path.name} is missing or damaged. Restore it, or run the workflow again."
            ) from None

    def peaks_of(self, numbers: Any) -> pd.DataFrame:
        if "peaks" not in self.run:
            return no_peaks()
        return pd.concat([*self.batches("peaks", None, ds.field("spectrum").isin(numbers))] or [no_peaks()])
