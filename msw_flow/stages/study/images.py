"""Images of m/z windows and of features, from spectra labelled with `x` and `y`."""

from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from msw_flow.engine.rows import Floats, Ints, each, labels
from msw_flow.engine.stage import Reduction, State, stage
from msw_flow.errors import ConfigError, InputError
from msw_flow.parameters import Options, param
from msw_flow.stages.inputs import Masses, Tolerance

_MOST_PIXELS = 100_000_000
# A grid with more cells than this for each spectrum is hollow. It is made only if that takes under 400 MB.
_MOST_CELLS_PER_SPECTRUM = 100
_MOST_HOLLOW_VALUES = 50_000_000


class IonOptions(Tolerance):
    tolerance: float = param(1000.0, "Half the width of each image's window of m/z.", gt=0)
    mz: Masses = param(..., "The m/z of each image.", unit="m/z")
    statistic: Literal["sum", "mean", "max"] = param(
        "sum", "Of the points in the window; zero if it has none."
    )


class _Grid(NamedTuple):
    """The axes of an image, and each spectrum's place on them."""

    x: NDArray[Any]
    y: NDArray[Any]
    column: Ints
    row: Ints


def _pixels(data: xr.DataArray) -> State:
    given = labels(data)
    for name in "xy":
        if name not in given or given[name].dtype.kind not in "iuf":
            raise ConfigError(
                f"Images need each spectrum's pixel, and there is no numeric label '{name}'. Read an imzML "
                "file, or add x and y as coordinates or with a sample sheet."
            )
    return {name: given[name] for name in "xy"}


def _length(places: NDArray[Any]) -> int:
    """Integers number the pixels, so those left out are gaps. Other numbers are positions."""
    if not np.isfinite(places).all():
        raise InputError("Some spectra have no x or y. Leave out the files that are not part of the image.")
    if places.dtype.kind == "f" or not len(places):
        return len(np.unique(places))
    return int(places.max()) - int(places.min()) + 1


def _axis(places: NDArray[Any]) -> NDArray[Any]:
    if places.dtype.kind == "f" or not len(places):
        return np.unique(places)
    return np.arange(int(places.min()), int(places.max()) + 1)


def _refuse_if_empty(pixels: State, images: int) -> None:
    """One wrong coordinate can ask for gigabytes of NaN."""
    lengths = {name: _length(pixels[name]) for name in "xy"}
    cells = lengths["x"] * lengths["y"]
    hollow = cells > _MOST_CELLS_PER_SPECTRUM * len(pixels["x"]) and cells * images > _MOST_HOLLOW_VALUES
    if not hollow and cells <= _MOST_PIXELS:
        return
    name = max("xy", key=lambda name: lengths[name] / len(np.unique(pixels[name])))
    places = pixels[name].astype(float)
    stray = pixels[name][np.abs(places - np.median(places)).argmax()]
    raise InputError(
        f"x and y span {lengths['x']:,} by {lengths['y']:,} pixels, for {len(places):,} spectra. "
        f"The farthest is at {name}={stray:,}. Correct it or leave it out, and number pixels in steps of 1."
    )


def _grid(pixels: State, images: int) -> _Grid:
    _refuse_if_empty(pixels, images)
    x = _axis(pixels["x"])
    y = _axis(pixels["y"])
    grid = _Grid(x, y, np.searchsorted(x, pixels["x"]), np.searchsorted(y, pixels["y"]))
    cells, counts = np.unique(grid.row * len(x) + grid.column, return_counts=True)
    if (counts > 1).any():
        row, column = divmod(int(cells[counts.argmax()]), len(x))
        raise InputError(
            f"{counts.max()} spectra are at x={x[column]:g}, y={y[row]:g}. "
            "Select one file, z, MS level and polarity for each image."
        )
    return grid


def _images(state: State, values: Floats | None) -> xr.DataArray:
    """The pixels' `values` on their grid. Without values, only its coordinates are real."""
    grid = _grid(state, max(len(state["mz"]), 1))  # A run tries this before it knows any feature.
    images = np.broadcast_to(np.nan, (len(state["mz"]), len(grid.y), len(grid.x)))
    if values is not None:
        images = images.copy()
        images[:, grid.row, grid.column] = values.T
    coords = {"mz": state["mz"], "y": grid.y, "x": grid.x}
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
    """Map the intensity near each m/z, baseline included.

    Returns
    -------
    Images over (`mz`, `y`, `x`). Pixels without a spectrum are NaN.

    Examples
    --------
    >>> import msw_flow
    >>> msw_flow.simulate_image(4, 3).msw.ion_images(mz=[3000, 9000]).shape
    (2, 3, 4)
    """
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
    """Map each column of a feature matrix.

    Returns
    -------
    Images over (`mz`, `y`, `x`). Pixels without a spectrum are NaN.

    Examples
    --------
    >>> import msw_flow
    >>> section = msw_flow.simulate_image(4, 3)
    >>> peaks = section.msw.detect_peaks()
    >>> section.msw.feature_matrix(peaks, section.msw.group_peaks(peaks)).msw.feature_images().dims
    ('mz', 'y', 'x')
    """
    return _pixels(matrix) | {"mz": matrix["mz"].values, "values": np.asarray(matrix.values, float)}
