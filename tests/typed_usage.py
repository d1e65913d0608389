# mypy: warn-unused-ignores
"""For mypy, not pytest. Each `ignore` marks a mistake that mypy must report, or it calls the mark unused."""

from pathlib import Path
from typing import assert_type

import xarray as xr

import msw_flow


def right_calls() -> None:
    spectra = msw_flow.open_spectra(Path("plate"), ms_level=2, folder_labels=["species", "isolate"])
    assert_type(spectra, xr.DataArray)
    assert_type(msw_flow.cwt(spectra, scales=[1, 2, 4]), xr.DataArray)
    assert_type(msw_flow.ridges(msw_flow.local_maxima(spectra)), xr.Dataset)
    assert_type(msw_flow.open_run("results"), msw_flow.Run)
    assert_type(msw_flow.SpectraAccessor(spectra).normalize(), xr.DataArray)
    peaks = msw_flow.detect_peaks(spectra, false_peaks=1)
    msw_flow.detect_peaks(spectra, method="cwt", snr_threshold=5)
    msw_flow.detect_peaks(spectra, **msw_flow.load_preset("seldi"))
    msw_flow.write_mzml(peaks, spectra, "peaks.mzML")


def mistakes(spectra: xr.DataArray) -> None:
    msw_flow.detect_peeks(spectra)  # type: ignore[attr-defined]
    msw_flow.detect_peaks(spectra, false_peeks=1)  # type: ignore[call-overload]
    msw_flow.detect_peaks(spectra, method="ctw")  # type: ignore[call-overload]
    msw_flow.detect_peaks(spectra, max_gap=2)  # type: ignore[call-overload]
    msw_flow.crop(spectra, start="2000")  # type: ignore[arg-type]
    msw_flow.open_spectra("plate", ms_levl=2)  # type: ignore[call-arg]
    msw_flow.simulate_spectra(3, lenght=100)  # type: ignore[call-arg]
    msw_flow.SpectraAccessor(spectra).crop(strat=2000)  # type: ignore[call-arg]
