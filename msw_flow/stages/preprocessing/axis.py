"""Stages that change the m/z axis: `crop` and `resample`."""

from typing import Literal, Self

import numpy as np
import xarray as xr
from pydantic import model_validator

from msw_flow.engine.rows import Floats, each
from msw_flow.engine.stage import stage
from msw_flow.errors import ConfigError
from msw_flow.kernels.study import regrid
from msw_flow.parameters import Options, param

_MOST_POINTS = 50_000_000


class Range(Options):
    start: float | None = param(None, "Lowest m/z. By default, where the axis starts.", unit="m/z")
    stop: float | None = param(None, "Highest m/z. By default, where the axis ends.", unit="m/z")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start is not None and self.stop is not None and self.start >= self.stop:
            raise ValueError(f"start ({self.start:g}) must be below stop ({self.stop:g})")
        return self


class ResampleOptions(Range):
    step: float | None = param(None, "Even spacing. By default, the axis' median step.", unit="m/z", gt=0)
    ppm: float | None = param(None, "Spacing in proportion to m/z, in place of step.", unit="ppm", gt=0)
    method: Literal["linear", "mean", "sum"] = param(
        "linear",
        "'linear' interpolates. 'mean' averages over each new step, which keeps areas on a coarser axis. "
        "'sum' adds up the points in each step, for centroid data.",
    )
    outside: Literal["edge", "zero"] = param(
        "edge", "Beyond a spectrum's ends: its end values, which make no step to detect, or zero."
    )

    @model_validator(mode="after")
    def _one_spacing(self) -> Self:
        if self.step and self.ppm:
            raise ValueError("Give step or ppm, not both")
        return self


def with_axis(spectra: xr.DataArray, mz: Floats, values: Floats) -> xr.DataArray:
    """The labels and attributes of `spectra` on new values, with a shared axis or one for each row."""
    dims = ("spectrum", "mz" if mz.ndim == 1 else "sample")
    coords = {name: c.variable for name, c in spectra.coords.items() if c.dims == ("spectrum",)}
    coords["mz"] = xr.Variable(dims[-mz.ndim :], mz, spectra["mz"].attrs)
    return xr.DataArray(values, coords, dims, spectra.name, spectra.attrs)


@stage(Range)
def crop(spectra: xr.DataArray, options: Range) -> xr.DataArray:
    """Keep the points from `start` to `stop`, both included.

    Returns
    -------
    The spectra on the shorter axis. Those with axes of their own keep their length, and end in more NaN.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(2, length=1000)
    >>> bool(spectra.msw.crop(start=3000)["mz"].min() >= 3000)
    True
    """
    mz = spectra["mz"].values
    inside = mz >= (-np.inf if options.start is None else options.start)
    inside &= mz <= (np.inf if options.stop is None else options.stop)
    if mz.ndim == 1:
        if len(mz) and not inside.any():
            ends = f"{np.nanmin(mz):g} to {np.nanmax(mz):g}"
            raise ConfigError(f"The crop leaves no points: the axis runs from {ends}. Change start or stop.")
        return spectra.isel(mz=inside)
    # The width stays, because the longest row is not known before every chunk has been read.
    front = np.arange(mz.shape[1]) < inside.sum(axis=1, keepdims=True)
    axes, values = np.full(mz.shape, np.nan), np.full(mz.shape, np.nan)
    axes[front], values[front] = mz[inside], spectra.values[inside]
    return with_axis(spectra, axes, values)


def _new_axis(old: Floats, options: ResampleOptions) -> Floats:
    start, stop, step = options.start, options.stop, options.step
    if old.ndim == 1 and len(points := np.unique(old[np.isfinite(old)])) > 1:
        start, stop = points[0] if start is None else start, points[-1] if stop is None else stop
        step = step or float(np.median(np.diff(points)))
    stride = np.log1p(1e-6 * options.ppm) if options.ppm else step
    if start is None or stop is None or stride is None:
        raise ConfigError("These spectra share no axis, so resample needs start, stop, and step or ppm.")
    if options.ppm and min(start, stop) <= 0:
        raise ConfigError("An axis spaced in ppm must lie above zero. Set start.", key="start")
    count = np.floor((np.log(stop / start) if options.ppm else stop - start) / stride + 1e-9) + 1
    if not 2 <= count <= _MOST_POINTS:
        raise ConfigError(
            f"From {start:g} to {stop:g}, the new axis would have {max(count, 0):,.0f} points, and it needs "
            f"2 to {_MOST_POINTS:,}. Change the range or the spacing."
        )
    offsets = stride * np.arange(count, dtype=float)
    return np.minimum(start * np.exp(offsets) if options.ppm else start + offsets, stop)


@stage(ResampleOptions)
def resample(spectra: xr.DataArray, options: ResampleOptions) -> xr.DataArray:
    """Put all spectra on one axis. If they share none yet, give `start`, `stop`, and `step` or `ppm`.

    Returns
    -------
    The spectra over (`spectrum`, `mz`).

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(2, length=1000)
    >>> spectra.msw.resample(start=3000, stop=4000, step=10).shape
    (2, 101)
    """
    axis = _new_axis(spectra["mz"].values, options)
    edges, outside = regrid.cell_edges(axis), 0.0 if options.outside == "zero" else None
    values = np.zeros((len(spectra), len(axis)))
    for one in each(spectra):
        if not len(one.y):
            continue
        if options.method == "sum":
            values[one.row] = regrid.cell_sums(edges, one.mz, one.y)
        elif options.method == "mean":
            values[one.row] = regrid.cell_means(edges, *regrid.close_gaps(one.mz, one.y), outside)
        else:
            values[one.row] = np.interp(axis, *regrid.close_gaps(one.mz, one.y), outside, outside)
    return with_axis(spectra, axis, values)
