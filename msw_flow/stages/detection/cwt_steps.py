"""MassSpecWavelet's steps one at a time. Each result carries what the later steps need as coordinates."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.engine.rows import Floats, Spectrum, SpectrumError, each, table
from msw_flow.engine.stage import stage
from msw_flow.errors import ConfigError
from msw_flow.kernels.cwt.maxima import row_maxima
from msw_flow.kernels.cwt.peaks import judge
from msw_flow.kernels.cwt.ridges import ABSENT, Walk, pack, track
from msw_flow.parameters import param
from msw_flow.stages.detection.cwt_options import MaximaOptions, PeakOptions, RidgeOptions, TransformOptions
from msw_flow.stages.detection.method_cwt import columns, high_enough, reported
from msw_flow.stages.detection.peak_table import Found, peak_table


def _coords(data: xr.DataArray, **more: Any) -> dict[Any, Any]:
    """The coordinates that do not lie along `scale`, and `more`."""
    return {name: coord.variable for name, coord in data.coords.items() if "scale" not in coord.dims} | more


def _levels(cube: Floats) -> int:
    """How many rows one spectrum has. Scales that did not fit it are NaN."""
    return int(np.isfinite(cube[:, 0]).sum())


@stage(TransformOptions, gives="coefficients")
def cwt(spectra: xr.DataArray, options: TransformOptions) -> xr.DataArray:
    """The continuous wavelet transform, with a new dimension `scale`.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(2, length=4000, peaks=5)
    >>> spectra.msw.cwt(scales=[1, 2, 4]).shape
    (2, 3, 4000)
    """
    wavelets, (count, width) = options.wavelets(), spectra.shape
    scales = wavelets.fitting(width)
    cube, unit = np.full((count, len(scales), width), np.nan), np.full((count, width), np.nan)
    for spectrum in each(spectra):
        if n := len(spectrum.y):
            own = wavelets.fitting(n, warn=n < width)
            computed = wavelets.plan_with_unit(n, own).scales
            rows = spectrum.turned(wavelets.transform(spectrum.y, computed))
            cube[spectrum.row, : len(own), :n], unit[spectrum.row, :n] = (
                rows[: len(own)],
                rows[computed.index(1)],
            )
    dims = spectra.dims
    coords = _coords(
        spectra, scale=np.array(scales), intensity=(dims, spectra.values), scale_one=(dims, unit)
    )
    return xr.DataArray(cube, coords, (dims[0], "scale", dims[1]), "coefficient")


class MaximaStageOptions(MaximaOptions):
    include_raw: bool = param(True, "Put the raw spectrum in front as level 0, with scale 0.")


@stage(MaximaStageOptions, takes={"coefficients": "coefficients"}, gives="maxima")
def local_maxima(coefficients: xr.DataArray, options: MaximaStageOptions) -> xr.DataArray:
    """Where each scale's coefficients have a local maximum above the amplitude threshold.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(2, length=4000, peaks=5)
    >>> spectra.msw.cwt().msw.local_maxima().dims
    ('spectrum', 'scale', 'mz')
    """
    cube, scales, rule = coefficients.values, coefficients["scale"].values, options.threshold()
    if options.include_raw:
        cube = np.concatenate([coefficients["intensity"].values[:, None], cube], axis=1, dtype=float)
        scales = np.append(0.0, scales)
    marked = np.zeros(cube.shape, bool)
    for spectrum in each(coefficients["intensity"]):
        if len(spectrum.y):
            own = cube[spectrum.row]
            rows = np.array(spectrum.ascending(own[: _levels(own)]), float, order="C")
            top = rows[int(options.include_raw and rule.excludes_raw) :].max(initial=-np.inf)
            least, allowed = rule.amplitude * (top if rule.relative else 1), high_enough(spectrum, options)
            for level, row in enumerate(rows):
                found = row_maxima(row, max(2.0 * scales[level] + 1, rule.min_window), least, rule.sliding)
                marked[spectrum.row, level, spectrum.stored(found[allowed[found]])] = True
    coords = _coords(coefficients, scale=scales, coefficient=(coefficients.dims, cube))
    attrs = {"amplitude": rule.amplitude, "amplitude_kind": "relative" if rule.relative else "absolute"}
    return xr.DataArray(marked, coords, coefficients.dims, "maximum", attrs)


class RidgeStageOptions(RidgeOptions):
    first_level: int = param(-1, "Level at which ridges start. -1 is the coarsest.")
    last_level: int = param(0, "Level at which they end.")
    level_step: int = param(1, "Visit every so many levels between the two.", ge=1)
    max_ridges: int | None = param(
        None, "Room for ridges per spectrum. A third of the points by default.", ge=1
    )

    def walk(self, scales: Floats) -> Walk:
        count = len(scales)
        if not all(-count <= level < count for level in (self.first_level, self.last_level)):
            raise ConfigError(f"first_level and last_level must be among the {count} levels, counted from 0.")
        first, last = self.first_level % count, self.last_level % count
        way = 1 if last > first else -1
        return super().walk(scales)._replace(levels=np.arange(first, last + way, way * self.level_step))


@stage(RidgeStageOptions, takes={"maxima": "maxima"}, gives="ridges")
def ridges(maxima: xr.DataArray, options: RidgeStageOptions) -> xr.Dataset:
    """Link maxima across scales: `ridge_position` and `coefficient` by ridge and scale; -1 and NaN off it.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(2, length=4000, peaks=5)
    >>> spectra.msw.cwt().msw.local_maxima().msw.ridges()["ridge_position"].dims
    ('spectrum', 'ridge', 'scale')
    """
    (count, depth, width), marked, cube = maxima.shape, maxima.values, maxima["coefficient"].values
    room, scales = options.max_ridges or width // 3 + 32, np.array(maxima["scale"], float)
    position, value = np.full((count, room, depth), ABSENT, np.int32), np.full((count, room, depth), np.nan)
    top, levels, found = np.full(count, np.nan), np.zeros(count, np.int64), np.zeros(count, np.int64)
    for spectrum in each(maxima["intensity"]):
        row, n = spectrum.row, len(spectrum.y)
        if not n or not (own := _levels(cube[row])):
            continue
        marks = [np.flatnonzero(level) for level in spectrum.ascending(marked[row, :own])]
        paths = track(*pack(marks), n, options.walk(scales[:own]))
        if len(paths) > room:
            raise SpectrumError(row, f"has {len(paths)} ridges, with room for {room}. Raise max_ridges.")
        stored = np.where(paths == ABSENT, ABSENT, spectrum.stored(paths))
        position[row, : len(paths), :own] = stored
        value[row, : len(paths), :own] = np.where(paths == ABSENT, np.nan, cube[row, np.arange(own), stored])
        top[row], levels[row], found[row] = cube[row, :own, :n].max(), own, len(paths)
    dims = ("spectrum", "ridge", "scale")
    variables = {
        "ridge_position": (dims, position),
        "coefficient": (dims, value),
        "largest_value": ("spectrum", top),
    }
    variables |= {"ridge_count": ("spectrum", found), "level_count": ("spectrum", levels)}
    return xr.Dataset(variables, _coords(maxima, scale=scales), maxima.attrs)


@stage(PeakOptions, takes={"ridges": "ridges"}, gives="peaks")
def peaks(ridges: xr.Dataset, options: PeakOptions) -> pd.DataFrame:
    """Keep the ridges that are long enough, strong enough and clear of the ends.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(2, length=4000, peaks=5)
    >>> found = spectra.msw.cwt().msw.local_maxima().msw.ridges()
    >>> bool(found.msw.peaks(snr_threshold=5)["snr"].min() >= 5)
    True
    """
    given = {name: variable.values for name, variable in ridges.variables.items()}
    amplitude, relative = ridges.attrs["amplitude"], ridges.attrs["amplitude_kind"] == "relative"

    def find(spectrum: Spectrum) -> Found:
        row = spectrum.row
        own = (row, slice(given["ridge_count"][row]), slice(max(given["level_count"][row], 1)))
        stored, values = given["ridge_position"][own].astype(np.int64), np.array(given["coefficient"][own])
        paths = np.where(stored == ABSENT, ABSENT, spectrum.placed(stored))
        fine = np.abs(spectrum.ascending(given["scale_one"][row]), order="C")
        scales, rules = (
            np.array(given["scale"][own[2]]),
            options.rules(given["largest_value"][row], amplitude, relative),
        )
        verdicts = judge(paths, values, scales, fine, spectrum.y, rules, options.keep_rejected)
        return reported(spectrum, verdicts, options)

    return peak_table(ridges["intensity"], options, find, columns(options))


@stage(takes={"ridges": "ridges"}, gives="table")
def ridge_table(ridges: xr.Dataset, options: Any) -> pd.DataFrame:
    """One row for each point of each ridge, from its finest scale to its coarsest.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(2, length=4000, peaks=5)
    >>> found = spectra.msw.cwt().msw.local_maxima().msw.ridges()
    >>> found.msw.ridge_table()["spectrum"].unique().tolist()
    [0, 1]
    """
    points = np.nonzero(ridges["ridge_position"].values != ABSENT)
    rows, index = points[0], ridges["ridge_position"].values[points].astype(np.int64)
    mz = np.broadcast_to(ridges["mz"].values, ridges["intensity"].shape)[rows, index].astype(float)
    own = {"ridge": points[1], "scale": ridges["scale"].values[points[2]], "index": index, "mz": mz}
    return table(ridges, rows, own | {"coefficient": ridges["coefficient"].values[points]})
