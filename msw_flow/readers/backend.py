"""The xarray engine "msw"."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from msw_flow.readers.catalog import Catalog
from msw_flow.readers.file_kinds import split_suffix
from msw_flow.readers.formats.base import Array
from msw_flow.readers.opening import chunk_size, open_catalog


class SpectraBackend(BackendEntrypoint):
    """`xarray.open_dataarray(inputs, engine="msw")`, with the options of `open_spectra`."""

    description = (
        "Mass spectra: mzML, mzXML, imzML, Bruker flex, Analyze 7.5, Ciphergen XML, mMass and tables"
    )
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(
        self, filename_or_obj: Any, *, drop_variables: str | Iterable[str] | None = None, **options: Any
    ) -> xr.Dataset:
        catalog = open_catalog(filename_or_obj, options.pop("errors", "raise"), options)
        mz, data = (indexing.LazilyIndexedArray(_Rows(catalog, item)) for item in (0, 1))
        dataset = catalog.labelled(catalog[:1].arrays()[0] if catalog.shared_axis else mz, data).to_dataset()
        for variable in dataset.variables.values():
            if variable.dtype == object:  # chunks="auto" needs to know the size of every item.
                variable.data = _fixed_width(variable.data)
            if variable.ndim == 2:
                sizes = (chunk_size(data.shape[1]), data.shape[1])
                variable.encoding["preferred_chunks"] = dict(zip(variable.dims, sizes, strict=True))
        return dataset.drop_vars(drop_variables or (), errors="ignore")

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        if not isinstance(filename_or_obj, str | os.PathLike):
            return False
        return split_suffix(os.fsdecode(filename_or_obj))[1] in (".mzml", ".mzxml", ".imzml", ".msd")


def _fixed_width(texts: Array) -> Array:
    """The pixels of one image all have the same source and name, which then take no room."""
    return (
        np.broadcast_to(texts[:1].astype(str), texts.shape)
        if (texts == texts[0]).all()
        else texts.astype(str)
    )


class _Rows(BackendArray):
    """Item 0 (m/z) or 1 (intensity) of `Catalog.arrays`, decoded for the rows asked for."""

    def __init__(self, catalog: Catalog, item: int) -> None:
        self.catalog, self.item = catalog, item
        self.shape = (len(catalog), int(catalog.lengths.max()))
        self.dtype = np.dtype(np.float64)

    def __getitem__(self, key: Any) -> Array:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, Any]) -> Array:
        rows, columns = (np.arange(size)[index] for size, index in zip(self.shape, key, strict=True))
        values = np.empty((rows.size, columns.size))
        step = chunk_size(self.shape[1])  # A few columns of many spectra never hold all the spectra.
        for start in range(0, rows.size, step):
            part = self.catalog[rows.ravel()[start : start + step]].arrays(self.shape[1])[self.item]
            values[start : start + step] = part[:, key[1]].reshape(len(part), columns.size)
        return values.reshape(rows.shape + columns.shape)
