"""A catalog as a lazy array."""

from operator import getitem
from typing import Any

import numpy as np
import xarray as xr

from msw_flow.readers.catalog import Catalog
from msw_flow.readers.opening import chunk_size
from msw_flow.support.bound_task import BoundTask


def lazy_spectra(catalog: Catalog, chunks: int | None = None) -> "xr.DataArray":
    """The spectra of a catalog that is not empty, as `open_spectra` gives them."""
    import dask.array as da

    width = int(catalog.lengths.max())
    size = int(chunks or chunk_size(width))
    starts = range(0, len(catalog), size)
    shape = (tuple(min(size, len(catalog) - start) for start in starts), (width,))
    token = f"{catalog.fingerprint()[:32]}-{size}"
    reads = {
        (f"read-{token}", i): (BoundTask(catalog[a : a + size].arrays, width),) for i, a in enumerate(starts)
    }

    def lazy(name: str, item: int) -> Any:
        picks = {(f"{name}-{token}", key[1], 0): (getitem, key, item) for key in reads}
        return da.Array({**reads, **picks}, f"{name}-{token}", shape, meta=np.empty((0, 0)))

    mz = catalog[:1].arrays()[0] if catalog.shared_axis else lazy("mz", 0)
    return catalog.labelled(mz, lazy("intensity", 1))
