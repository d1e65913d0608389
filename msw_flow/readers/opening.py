"""`open_spectra`: a catalog as a lazy DataArray."""

import warnings
from operator import getitem
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from msw_flow.errors import ConfigError, InputError, MswFlowWarning
from msw_flow.readers.catalog import Catalog, discover, scan
from msw_flow.readers.discovery import Inputs
from msw_flow.readers.options import ReadOptions
from msw_flow.support.bound_task import BoundTask

if TYPE_CHECKING:
    import xarray as xr

_CHUNK_POINTS = 1 << 20  # 8 MB of intensities.


def open_spectra(
    inputs: Inputs, *, chunks: int | None = None, errors: Literal["raise", "skip"] = "raise", **options: Any
) -> "xr.DataArray":
    """Open files of spectra as one lazy array.

    Parameters
    ----------
    inputs
        A file, folder, glob or archive, or a list of these, in any mix of formats.
    chunks
        Spectra per Dask chunk. By default a chunk has about a million points.
    errors
        "skip" leaves out, with a warning, files that cannot be opened. Damage that shows only
        when the numbers are decoded raises when its chunk is computed.
    **options
        The fields of `ReadOptions`: `ms_level`, `polarity`, `sample_sheet`, `folder_labels`, `layout`,
        and hints for tables.

    Returns
    -------
    DataArray
        float64 over (`spectrum`, `mz`) if the spectra share an axis. Otherwise it is over
        (`spectrum`, `sample`), `mz` is a lazy 2-D coordinate, and short rows of both end in NaN.
        `source`, `name` and what else the files state are coordinates along `spectrum`.

    Examples
    --------
    >>> import pathlib, tempfile, msw_flow
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "a.csv").write_text("m/z,wt,ko\\n1000.0,5,6\\n1000.5,9,8\\n1001.0,4,3")
    ...     spectra = msw_flow.open_spectra(folder).compute()
    >>> spectra["name"].values.tolist()
    ['wt', 'ko']
    """
    if chunks is not None and (not isinstance(chunks, int | np.integer) or chunks < 1):
        raise ConfigError(f"chunks is the number of spectra in a chunk, at least 1; got {chunks!r}.")
    return lazy_spectra(open_catalog(inputs, errors, options), chunks)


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


def open_catalog(inputs: Inputs, errors: str, options: dict[str, Any]) -> Catalog:
    """The catalog of `inputs`, with its failures raised or warned of. It is never empty."""
    if errors not in ("raise", "skip"):
        raise ConfigError(f"errors is 'raise' or 'skip'; got {errors!r}.")
    settings = ReadOptions(**options)
    catalog = scan(discover(inputs), settings)
    failures = catalog.failures or ([] if len(catalog) else catalog.ignored)
    report = "\n".join(failure.message for failure in failures[:10])
    report += f"\n... and {len(failures) - 10} more." if len(failures) > 10 else ""
    if not len(catalog):
        raise InputError(report or f"{settings.sample_sheet}: it is the sample sheet, and the only input.")
    if failures and errors == "raise":
        raise InputError(f"{report}\nTo open the other files alone, pass errors='skip'.")
    if failures:
        warnings.warn(f"Left out: {report}", MswFlowWarning, stacklevel=3)
    catalog.review()
    if settings.layout == "shared" and (other := np.flatnonzero(catalog.lengths != catalog.lengths[0])).size:
        raise InputError(
            f"{catalog.labels['source'][other[0]]}: it has {catalog.lengths[other[0]]:,} points; the first "
            f"spectrum has {catalog.lengths[0]:,}, so they share no axis. Set layout to 'separate'."
        )
    return catalog


def chunk_size(width: int) -> int:
    """How many spectra of `width` points make a chunk."""
    return max(1, _CHUNK_POINTS // max(width, 1))
