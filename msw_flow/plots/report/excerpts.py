"""A run with a sample of its spectra, so that the report's work does not grow with the run."""

from functools import cached_property

import numpy as np
import xarray as xr

from msw_flow.plots.saved import Saved, spread
from msw_flow.plots.selection import Chosen

MOST_SPECTRA = 100
_MOST_POINTS = 4_000_000  # Of all the spectra in the sample.


def joined(spectra: list[Chosen]) -> xr.DataArray:
    """One array of spectra that were read one by one."""
    mz, y = np.full((2, len(spectra), max(len(one.mz) for one in spectra)), np.nan)
    for row, one in enumerate(spectra):
        mz[row, : len(one.mz)], y[row, : len(one.mz)] = one.mz, one.chunk.values[0]
    dims = ("spectrum", "sample")
    return xr.DataArray(y, {"mz": (dims, mz), "name": ("spectrum", [one.name for one in spectra])}, dims)


class Excerpts(Saved):
    @cached_property
    def sample(self) -> list[Chosen]:
        most = int(np.clip(_MOST_POINTS // max(self.worked["points"].max(), 1), 1, MOST_SPECTRA))
        return [self.origin.one(number) for number in spread(self.numbers, most)]

    def share(self, count: int) -> str:
        """In words, how much of the batch so many spectra are."""
        total = len(self.numbers)
        if count < total:
            return f"{count:,} of the {total:,} spectra, evenly spaced"
        return f"All {total:,} spectra" if total > 1 else "The one spectrum"
