"""`bin_spectra`: spectra as vectors of fixed length, as machine learning takes them."""

import warnings
from typing import Self

import numpy as np
import xarray as xr
from pydantic import model_validator

from msw_flow.engine.rows import each
from msw_flow.engine.stage import stage
from msw_flow.errors import MswFlowWarning
from msw_flow.kernels.study.regrid import cell_sums
from msw_flow.parameters import Options, param
from msw_flow.stages.inputs import matrix_of

_MOST_BINS = 1_000_000


class BinOptions(Options):
    start: float = param(2000.0, "Where the first bin starts.", unit="m/z")
    stop: float = param(
        20000.0, "Where the last bin ends. It is narrower if the steps do not fit.", unit="m/z"
    )
    step: float = param(3.0, "The width of a bin.", unit="m/z", gt=0)

    @model_validator(mode="after")
    def _some_bins(self) -> Self:
        if not 0 < (self.stop - self.start) / self.step <= _MOST_BINS:
            raise ValueError(f"start must be below stop, by at most {_MOST_BINS:,} steps")
        return self


@stage(BinOptions, gives="matrix")
def bin_spectra(spectra: xr.DataArray, options: BinOptions) -> xr.DataArray:
    """Add up each spectrum's points in bins of equal width. A point on an edge is in the bin above it.

    Returns
    -------
    A matrix over (`spectrum`, `feature`), in which `mz` is each bin's middle. A bin without points is zero.

    Examples
    --------
    >>> import msw_flow
    >>> msw_flow.simulate_spectra(2).msw.bin_spectra().shape
    (2, 6000)
    """
    count = max(int(np.ceil((options.stop - options.start) / options.step - 1e-9)), 1)
    edges = np.append(options.start + options.step * np.arange(count), options.stop)
    closed = np.append(edges[:-1], np.nextafter(options.stop, np.inf))
    values = np.zeros((len(spectra), count))
    for one in each(spectra):
        values[one.row] = cell_sums(closed, one.mz, one.y)
        if len(one.mz) and (one.mz[-1] < options.start or one.mz[0] > options.stop):
            message = f"Some spectra lie wholly outside m/z {options.start:g} to {options.stop:g}"
            warnings.warn(
                f"{message}, so all their bins are zero. Set start and stop.", MswFlowWarning, stacklevel=2
            )
    coords = {"feature": np.arange(count), "mz": (edges[1:] + edges[:-1]) / 2}
    return matrix_of(spectra, values, coords, "intensity")
