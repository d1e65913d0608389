"""Arrays on disk, as Zarr. Each chunk of a run writes whole chunks of the store, so none has two writers."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from msw_flow.kernels.cwt.ridges import ABSENT
from msw_flow.support.files import atomic, remove

_ZARR: dict[str, Any] = {"zarr_format": 2}  # The version that R and older readers know.


def _store(path: Path) -> Any:
    from msw_flow.workflow.zarr_store import Store  # Importing Zarr is slow, and most runs save no array.

    return Store(path)


def _blank(name: str, dtype: np.dtype[Any]) -> float:
    """What a variable holds for a spectrum that failed. A position of 0 would be a ridge."""
    return np.nan if dtype.kind == "f" else ABSENT if name == "ridge_position" else 0


def _storable(data: xr.DataArray | xr.Dataset) -> xr.Dataset:
    if isinstance(data, xr.DataArray):
        array = data.copy(deep=False)
        array.attrs = {}
        data = array.to_dataset(name=data.name or "intensity").assign_attrs(data.attrs)
    # In a store a name is a path, and the names of coordinates are listed with spaces between.
    paths: dict[Any, str] = {}
    for name in data.variables:
        path = re.sub(r"[\s/\\:*?\"<>|]|^\.", "_", str(name))
        while path != name and (path in data.variables or path in paths.values()):
            path += "_"
        paths[name] = path
    return data.drop_encoding().rename({name: path for name, path in paths.items() if name != path})


def write_array(data: xr.DataArray | xr.Dataset, path: Path) -> None:
    remove(path)
    with atomic(path) as temporary:
        _storable(data).to_zarr(_store(temporary), **_ZARR)


def write_rows(
    data: xr.DataArray | xr.Dataset,
    path: Path,
    numbers: NDArray[np.int64],
    size: int,
    total: int,
    labels: Iterable[str],
) -> None:
    """Write the spectra with these `numbers`, all in one chunk of `size`, to a store of `total` spectra.

    The chunk's other spectra are left blank. `labels` are left for `add_labels`.
    """
    import zarr

    dataset = _storable(data.drop_vars(labels, errors="ignore"))
    rows = {str(name): v for name, v in dataset.variables.items() if v.dims[:1] == ("spectrum",)}
    if not path.exists():
        _lay_out(dataset, rows, path, size, total)
    start = int(numbers[0]) // size * size
    for name, variable in rows.items():
        shape = (min(size, total - start), *variable.shape[1:])
        block = np.full(shape, _blank(name, variable.dtype), variable.dtype)
        block[numbers - start] = variable.values
        zarr.open_array(_store(path / name), mode="r+", **_ZARR)[start : start + size] = block


def _lay_out(dataset: xr.Dataset, rows: dict[str, xr.Variable], path: Path, size: int, total: int) -> None:
    """Make the empty store. Chunks race to do so, and the first rename wins."""
    import dask.array as da

    def blank(like: xr.Variable) -> xr.Variable:
        rest = like.shape[1:]
        data = da.empty((total, *rest), dtype=like.dtype, chunks=(total, *rest))
        return xr.Variable(like.dims, data, like.attrs)

    variables = {name: blank(rows[str(name)]) if name in rows else v for name, v in dataset.variables.items()}
    empty = xr.Dataset(variables, attrs=dataset.attrs).set_coords(list(dataset.coords))
    encoding = {name: {"chunks": (size, *(max(n, 1) for n in v.shape[1:]))} for name, v in rows.items()}
    try:
        with atomic(path) as temporary:
            empty.to_zarr(_store(temporary), compute=False, encoding=encoding, **_ZARR)
    except OSError:
        if not path.exists():
            raise


def blank_chunks(path: Path, chunks: set[int]) -> None:
    """Fill the chunks whose spectra all failed. Unwritten integers would read as 0."""
    import zarr

    if not chunks:
        return
    for name, array in zarr.open_group(_store(path), mode="r+", use_consolidated=False, **_ZARR).arrays():
        if array.attrs["_ARRAY_DIMENSIONS"][:1] == ["spectrum"] and array.ndim > 1:  # type: ignore[index]
            size = array.chunks[0]
            for chunk in chunks:
                array[chunk * size : (chunk + 1) * size] = _blank(name, array.dtype)


def chunk_files(path: Path, chunk: int) -> list[Path]:
    """Where the intensities, coefficients and the like of one chunk lie, if they were written."""
    variables = sorted(description.parent for description in path.glob("*/.zarray"))
    return [variable / f"{chunk}{rest}" for variable in variables for rest in (".0", ".0.0")]


def add_labels(path: Path, labels: Mapping[str, NDArray[Any]]) -> None:
    """Add the coordinates along `spectrum`, which failed spectra have too."""
    import zarr

    added = _storable(xr.Dataset({name: ("spectrum", values) for name, values in labels.items()}))
    attrs = dict(zarr.open_group(path, mode="r", **_ZARR).attrs)
    # By this attribute, xarray knows which variables are coordinates.
    attrs["coordinates"] = " ".join(
        dict.fromkeys([*str(attrs.get("coordinates", "")).split(), *map(str, added)])
    )
    added.assign_attrs(attrs).to_zarr(_store(path), mode="a", **_ZARR)


def write_columns(parts: Iterable[pd.DataFrame], path: Path) -> None:
    """A table as a store with a variable for each column, along `row`."""
    remove(path)
    with atomic(path) as temporary:
        for part in parts:
            columns = {
                name: (
                    "row",
                    column.to_numpy(object, na_value="") if column.dtype == "string" else column.to_numpy(),
                )
                for name, column in part.items()
            }
            dataset = _storable(xr.Dataset(columns))
            if temporary.exists() and xr.open_zarr(temporary, chunks=None).sizes["row"]:
                dataset.to_zarr(_store(temporary), append_dim="row", **_ZARR)
            else:
                encoding = {name: {"chunks": (1 << 16,)} for name in dataset.variables}
                dataset.to_zarr(_store(temporary), mode="w", encoding=encoding, **_ZARR)
