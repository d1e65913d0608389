"""What all methods of peak detection share: the refusal of centroid data, shapes, and the table."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.engine.rows import Floats, Ints, Spectrum, SpectrumError, tabulated
from msw_flow.kernels.centroid_check import looks_centroided
from msw_flow.kernels.shape import COLUMNS, measure
from msw_flow.parameters import Options, param

Found = Mapping[str, Any]


class DetectorOptions(Options):
    shape: bool = param(True, "Measure each peak's centroid, height, width, area and bounds.")
    allow_centroided: bool = param(False, "Accept spectra that look like lists of peaks, not profiles.")


class Method(NamedTuple):
    """One value of `detect_peaks`' `method`.

    `find(spectrum, options)` gives arrays by name, in ascending order of `index`: `index`, `snr`,
    `noise`, the method's own `columns`, and optionally `width`, a rough FWHM in points from which
    shapes are measured unless it gives those too.
    Columns named `*_index` are positions in `spectrum.y`, like `index`.
    """

    options: type[DetectorOptions]
    find: Callable[[Spectrum, Any], Found]
    columns: Callable[[Any], Mapping[str, type]]  # Names and types, given the options.
    last_columns: Callable[[Any], Mapping[str, type]] = lambda options: {}  # Those after the shapes.


def refuse_centroided(spectrum: Spectrum) -> None:
    if looks_centroided(spectrum.mz, spectrum.y, spectrum.declared_centroided):
        raise SpectrumError(
            spectrum.row,
            "is centroid data (a list of peaks), and peak detection needs profile data. Export it in "
            "profile mode, or set allow_centroided if it is a profile after all.",
        )


def _shapes(spectrum: Spectrum, index: Ints, found: Found) -> Floats:
    width = np.ascontiguousarray(found.get("width", np.full(len(index), np.nan)), float)
    shapes = measure(spectrum.mz, spectrum.y, index, width)
    if "accepted" in found and not (own := found["accepted"]).all():  # Rejected rows are not neighbours.
        shapes[:, own] = measure(spectrum.mz, spectrum.y, index[own], width[own])
    return shapes


def peak_table(
    chunk: xr.DataArray,
    options: DetectorOptions,
    find: Callable[[Spectrum], Found],
    own: Mapping[str, type],
    last: Mapping[str, type] | None = None,
) -> pd.DataFrame:
    """One row per peak that `find` gives, ordered by spectrum and stored position."""
    columns = {"index": np.int64, "mz": float, "snr": float, "noise": float, **own}
    columns |= dict.fromkeys(COLUMNS if options.shape else (), float)
    columns |= last or {}

    def peaks(spectrum: Spectrum) -> Found:
        if not options.allow_centroided:
            refuse_centroided(spectrum)
        found = dict(find(spectrum))
        index = np.ascontiguousarray(found["index"], np.int64)
        found["mz"] = spectrum.mz[index]
        if options.shape and COLUMNS[0] not in found:
            found |= zip(COLUMNS, _shapes(spectrum, index, found), strict=True)
        if spectrum.order is not None:
            positions = [name for name in columns if name == "index" or name.endswith("_index")]
            found |= {name: spectrum.stored(np.asarray(found[name])) for name in positions}
            rows = found["index"].argsort(kind="stable")
            found = {name: found[name][rows] for name in columns}
        return found

    return tabulated(chunk, peaks, columns)
