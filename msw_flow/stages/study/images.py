"""Images of m/z windows and of features, from spectra labelled with `x` and `y`."""

from typing import Any, Literal

import numpy as np
import xarray as xr

from msw_flow.engine.rows import Floats, each
from msw_flow.engine.stage import Reduction, State, stage
from msw_flow.errors import ConfigError, InputError
from msw_flow.parameters import Options, param
from msw_flow.stages.inputs import Masses, Tolerance

_MOST_PIXELS = 100_000_000


class IonOptions(Tolerance):
    tolerance: float = param(1000.0, "Half the width of each image's window of m/z.", gt=0)
    mz: Masses = param(..., "The m/z of each image.", unit="m/z")
    statistic: Literal["sum", "mean", "max"] = param(
        "sum", "Of the points in the window; zero if it has none."
    )


def _pixels(data: xr.DataArray) -> State:
    for name in "xy":
        if name not in data.coords or data[name].dims != ("spectrum",) or data[name].dtype.kind not in "iuf":
            raise ConfigError(
                f"Images need each spectrum's pixel, and there is no numeric label '{name}'. Read an imzML "
                "file, or add x and y as coordinates or with a sample sheet."
            )
    return {name: data[name].values for name in "xy"}


def _axis(places: Any) -> Any:
    """Integers number the pixels, so those left out are gaps. Other numbers are positions."""
    if not np.isfinite(places).all():
        raise InputError("Some spectra have no x or y. Leave out the files that are not part of the image.")
    if places.dtype.kind == "f" or not len(places):
        return np.unique(places)
    return range(int(places.min()), int(places.max()) + 1)


def _images(state: State, values: Floats | None) -> xr.DataArray:
    """The pixels' `values` on their grid. Without values, only its coordinates are real."""
    x, y = _axis(state["x"]), _axis(state["y"])
    if len(x) * len(y) > _MOST_PIXELS:
        raise InputError(f"x and y span {len(x):,} by {len(y):,} pixels. Number the pixels in steps of 1.")
    column, row = np.searchsorted(x, state["x"]), np.searchsorted(y, state["y"])
    pixels, counts = np.unique(row * len(x) + column, return_counts=True)
    if (counts > 1).any():
        j, i = divmod(int(pixels[counts.argmax()]), len(x))
        raise InputError(
            f"{counts.max()} spectra are at x={x[i]:g}, y={y[j]:g}. "
            "Select one file, z, MS level and polarity for each image."
        )
    images = np.broadcast_to(np.nan, (len(state["mz"]), len(y), len(x)))
    if values is not None:
        images = images.copy()
        images[:, row, column] = values.T
    coords = {"mz": state["mz"], "y": np.asarray(y), "x": np.asarray(x)}
    return xr.DataArray(images, coords, tuple(coords), "intensity")


def _merge(first: State, second: State) -> State:
    return first | {name: np.concatenate([first[name], second[name]]) for name in ("x", "y", "values")}


def _finish(state: State, options: Options) -> xr.DataArray:
    return _images(state, state["values"])


def _ion_template(spectra: xr.DataArray, options: IonOptions) -> xr.DataArray:
    return _images(_pixels(spectra) | {"mz": np.array(options.mz)}, None)


def _feature_template(matrix: xr.DataArray, options: Options) -> xr.DataArray:
    return _images(_pixels(matrix) | {"mz": matrix["mz"].values}, None)


@stage(IonOptions, gives="images", reduction=Reduction(_merge, _finish, _ion_template))
def ion_images(spectra: xr.DataArray, options: IonOptions) -> State:
    """Map the intensity near each m/z, over (`mz`, `y`, `x`). Pixels without a spectrum are NaN."""
    pixels, mz = _pixels(spectra), np.array(options.mz)
    reach, values = options.reach(mz), np.zeros((len(spectra), len(mz)))
    reduce: Any = np.maximum if options.statistic == "max" else np.add
    for one in each(spectra):
        low, high = np.searchsorted(one.mz, mz - reach), np.searchsorted(one.mz, mz + reach, "right")
        found = reduce.reduceat(np.append(one.y, 0), np.column_stack([low, high]).ravel())[::2]
        points = np.maximum(high - low, 1) if options.statistic == "mean" else 1
        values[one.row] = np.where(high > low, found / points, 0)
    return pixels | {"mz": mz, "values": values}


@stage(takes={"matrix": "matrix"}, gives="images", reduction=Reduction(_merge, _finish, _feature_template))
def feature_images(matrix: xr.DataArray, options: Options) -> State:
    """Map each column of a feature matrix, over (`mz`, `y`, `x`). Pixels without a spectrum are NaN."""
    return _pixels(matrix) | {"mz": matrix["mz"].values, "values": np.asarray(matrix.values, float)}
