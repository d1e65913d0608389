"""The `.msw` accessor, which only forwards to the stages."""

from typing import Any

import xarray as xr

from .stages.detect import detect_peaks


@xr.register_dataarray_accessor("msw")
class SpectraAccessor:
    def __init__(self, spectra: xr.DataArray) -> None:
        self._spectra = spectra

    def detect_peaks(self, *, method: str, dim: str | None = None, **options: Any) -> Any:
        """A table with one row per peak, lazy when the spectra are."""
        return detect_peaks(self._spectra, method=method, dim=dim, **options)
