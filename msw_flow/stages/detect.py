"""Peak tables for labelled spectra, one task per chunk."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import ConfigError, InputError, suggest
from ..kernels.detect import Settings, detect
from ..kernels.jit import Floats
from .options import cwt_settings

_COLUMNS = {"index": int, "mz": float, "snr": float, "noise": float}
_COLUMNS |= {"center_index": int, "scale": float, "coefficient": float}


def _peaks(y: Floats, mz: Floats, number: int, settings: Settings) -> tuple[Any, ...]:
    """The `_COLUMNS` of one spectrum. Trailing NaN is the padding of a short row."""
    finite = np.isfinite(y)
    if not finite.all():
        n = int(finite.argmin())
        if not np.isnan(y[n:]).all():
            raise InputError(
                f"Spectrum {number} has {y[n]} at position {n}. Fill or crop that stretch first."
            )
        y, mz = y[:n], mz[:n]
    if len(y) == 0:
        return ((),) * len(_COLUMNS)
    if settings.min_height is not None and len(y) < (settings.baseline_window | 1):
        raise InputError(f"Spectrum {number} has only {len(y)} points. Lower baseline_window to fit.")
    step = -1 if mz[0] > mz[-1] else 1
    found = detect(y[::step], settings)
    keep = np.flatnonzero(found.accepted)[::step]
    index, center = found.position[keep], found.center_index[keep]
    if step < 0:
        index, center = len(y) - 1 - index, len(y) - 1 - center
    return (
        index,
        mz[index],
        found.snr[keep],
        found.noise[keep],
        center,
        found.scale[keep],
        found.coefficient[keep],
    )


def _label(values: Any) -> Any:
    """A coordinate as a column whose type does not depend on what a chunk happens to hold."""
    values = np.asarray(values)
    return pd.array(values, dtype="string") if values.dtype.kind in "OSUT" else values


def _table(rows: Any, axes: Any, first: int, labels: dict[str, Any], settings: Settings) -> pd.DataFrame:
    axes = np.broadcast_to(axes, rows.shape)
    found = [_peaks(y, mz, first + k, settings) for k, (y, mz) in enumerate(zip(rows, axes, strict=True))]
    owner = np.repeat(np.arange(len(found)), [len(peaks[0]) for peaks in found])
    columns = {"spectrum": first + owner} | {name: _label(values)[owner] for name, values in labels.items()}
    for k, (name, kind) in enumerate(_COLUMNS.items()):
        columns[name] = np.concatenate([[], *(peaks[k] for peaks in found)]).astype(kind)
    return pd.DataFrame(columns)


def _flat(variable: xr.Variable, sizes: dict[Any, int], shape: tuple[int, ...]) -> Any:
    return variable.set_dims(sizes).transpose(*sizes).data.reshape(shape)


def detect_peaks(spectra: xr.DataArray, *, method: str, dim: str | None = None, **options: Any) -> Any:
    """One row per peak: a pandas DataFrame for data in memory, a Dask DataFrame for lazy data.

    The signal runs along `dim`: by default `mz`, or `sample` with a two-dimensional `mz`
    coordinate. All other dimensions are numbered as `spectrum`, in the order they stand in.
    """
    if method != "cwt":
        raise ConfigError(f"Unknown method '{method}'. {suggest(method, ['cwt'])}")
    settings = cwt_settings(options)
    dim = dim or ("sample" if "sample" in spectra.dims and "mz" not in spectra.dims else "mz")
    if dim not in spectra.dims:
        raise ConfigError(f"No dimension '{dim}' among {spectra.dims}. Name the signal's axis with dim=.")
    axis = spectra["mz" if dim == "sample" and "mz" in spectra.coords else dim].variable
    outer = {name: size for name, size in spectra.sizes.items() if name != dim}
    count, n = int(np.prod(list(outer.values()))), spectra.sizes[dim]
    rows = _flat(spectra.variable, outer | {dim: n}, (count, n))
    axes = axis.data if axis.ndim == 1 else _flat(axis, outer | {dim: n}, (count, n))
    labels = {
        f"{name}_label" if name == "spectrum" or name in _COLUMNS else str(name): _flat(
            coord.variable.to_base_variable(), outer, (count,)
        )
        for name, coord in spectra.coords.items()
        if dim not in coord.dims
    }
    if spectra.chunks is None:
        return _table(rows, np.asarray(axes), 0, labels, settings)

    import dask.array
    import dask.dataframe

    rows = rows.rechunk({1: -1})
    blocks = rows.to_delayed().ravel()
    if axis.ndim == 1:
        axis_blocks = [dask.delayed(axes, traverse=False)] * len(blocks)
    else:
        axis_blocks = dask.array.asarray(axes).rechunk(rows.chunks).to_delayed().ravel()
    task, shared, parts, first = dask.delayed(_table), dask.delayed(settings, traverse=False), [], 0
    for block, axis_block, size in zip(blocks, axis_blocks, rows.chunks[0], strict=True):
        own = {name: values[first : first + size] for name, values in labels.items()}
        parts.append(task(block, axis_block, first, own, shared))
        first += size
    none = {name: np.empty(0, values.dtype) for name, values in labels.items()}
    with dask.config.set({"dataframe.convert-string": False}):
        return dask.dataframe.from_delayed(parts, meta=_table(np.empty((0, 0)), 0, 0, none, settings))
