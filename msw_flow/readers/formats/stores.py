"""Zarr and netCDF, as xarray writes them. All dimensions but the m/z axis are flattened in order."""

import io
import math
import uuid
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from msw_flow.errors import InputError, suggest
from msw_flow.readers import limits
from msw_flow.readers.faults import NotSpectraError, explain
from msw_flow.readers.formats.base import Array, Listing, Spectrum, axis_key, scan_names, texts
from msw_flow.readers.formats.tables.names import is_mz
from msw_flow.readers.options import ReadOptions
from msw_flow.readers.sources import Source

_BATCH_POINTS = 1 << 21
_OPENING: dict[str, Any] = {"chunks": None, "cache": False, "decode_timedelta": False}
_OPENING |= {"create_default_indexes": False}  # An index would be loaded before its size is checked.


class Layout(NamedTuple):
    variable: Hashable
    mz: Hashable | None  # The variable that holds the axis.
    along: Hashable
    across: dict[Hashable, int]  # The other dimensions and their sizes.
    opening: str  # New with each scan, so that a store written anew is opened anew.


def scan(source: Source, options: ReadOptions) -> Listing:
    opening = uuid.uuid4().hex
    with _opened(source, opening) as dataset:
        layout = _layout(dataset, options.variable, opening)
        data = dataset[layout.variable]
        width = limits.checked_points(data.sizes[layout.along])
        count = limits.checked_spectra(math.prod(layout.across.values()))
        for name, variable in dataset.variables.items():
            if math.prod(variable.encoding.get("preferred_chunks", {}).values()) > limits.MAX_TABLE_CELLS:
                raise InputError(f"{name} has chunks past the limit of {limits.MAX_TABLE_CELLS:,} values.")
        rows = np.arange(count)
        lengths, axes = np.full(count, width), axis_key(source.file, layout.mz)
        if layout.mz is not None and dataset[layout.mz].ndim > 1:
            lengths, axes = np.fromiter(map(_length, _rows(dataset, layout.mz, layout, rows)), np.int64), 0
        labels = _labels(data, layout)
    if "name" not in labels and not {"x", "y"} <= set(labels):
        labels["name"] = scan_names(source, [str(row + 1) for row in range(count)])
    return Listing(lengths, rows[:, None], axes, labels, layout)


def read(source: Source, layout: Layout, places: Array, lengths: Array) -> Iterator[Spectrum]:
    with _opened(source, layout.opening) as dataset:
        axes = None
        if layout.mz is None:
            mz = np.arange(dataset.sizes[layout.along])
        elif dataset[layout.mz].ndim == 1:
            mz = dataset[layout.mz].to_numpy()
        else:
            axes = _rows(dataset, layout.mz, layout, places[:, 0])
        for length, row in zip(lengths, _rows(dataset, layout.variable, layout, places[:, 0]), strict=True):
            yield (mz, row) if axes is None else (next(axes)[:length], row[:length])


@contextmanager
def _opened(source: Source, opening: str) -> Iterator[xr.Dataset]:
    try:
        if source.format == "zarr":
            yield _zarr(source.file.path, opening)
        else:
            with _netcdf(source) as dataset:  # Not kept: an open file could not be overwritten.
                yield dataset
    except InputError:
        raise
    except Exception as error:  # Codecs and HDF5 have no common error type.
        raise InputError(explain(error)) from error


@lru_cache(maxsize=4)
def _zarr(path: str, opening: str) -> xr.Dataset:
    return xr.open_dataset(path, engine="zarr", consolidated=False, **_OPENING)


def _netcdf(source: Source) -> xr.Dataset:
    with source.file.open() as stream:
        engine = "scipy" if stream.read(3) == b"CDF" else "h5netcdf"
        plain = isinstance(getattr(stream, "raw", None), io.FileIO)
    content = source.file.path if plain else io.BytesIO(source.file.read(limits.MAX_DOCUMENT_BYTES))
    # HDF5 files of other programs name no dimensions, and xarray warns unless told how to make them up.
    unnamed: dict[str, Any] = {"phony_dims": "access"} if engine == "h5netcdf" else {}
    return xr.open_dataset(content, engine=engine, **unnamed, **_OPENING)


def _layout(dataset: xr.Dataset, name: Hashable | None, opening: str) -> Layout:
    if "mzML" in dataset.variables:
        raise InputError("it is an mzMLb file, which is not read. Convert it to mzML with msconvert.")
    if "SpectrumIntensity" in dataset.variables and "SpectrumMZ" in dataset.variables:
        raise InputError("it is an mz5 file, which is not read. Convert it to mzML with msconvert.")
    if "scan_index" in dataset and "mass_values" in dataset:
        raise InputError("it is an ANDI-MS file, which is not read. Convert it to mzML.")
    axes = [
        key for key, item in dataset.variables.items() if item.ndim and is_mz(str(key)) and _numeric(item)
    ]
    mz = "mz" if "mz" in axes else next(iter(axes), None)
    names = [key for key, item in dataset.data_vars.items() if key != mz and item.ndim and _numeric(item)]
    if name is None:
        fitting = [key for key in names if mz is None or set(dataset[mz].dims) <= set(dataset[key].dims)]
        if not fitting:
            raise NotSpectraError("it holds no variable of intensities along m/z.")
        if len(fitting) > 1 and "intensity" not in fitting:
            raise InputError(f"it holds {', '.join(map(str, fitting))}. Set variable to the one to read.")
        name = "intensity" if "intensity" in fitting else fitting[0]
    elif name not in names:
        raise InputError(f"it has no numeric variable {name!r}. {suggest(name, map(str, names))}")
    data = dataset[name]
    if mz is None or not set(dataset[mz].dims) <= set(data.dims):  # Another kind of signal.
        along = data.dims[-1] if data.dims[-1] != "spectrum" else data.dims[0]
        mz = along if along in data.coords and _numeric(data[along]) else None
    else:
        along = "sample" if "sample" in dataset[mz].dims and "spectrum" in data.dims else dataset[mz].dims[-1]
    return Layout(name, mz, along, {dim: size for dim, size in data.sizes.items() if dim != along}, opening)


def _numeric(variable: xr.Variable | xr.DataArray) -> bool:
    return variable.dtype.kind in "iuf"


def _labels(data: xr.DataArray, layout: Layout) -> dict[str, Array]:
    variables = {key: item.variable for key, item in data.coords.items() if layout.along not in item.dims}
    for dim, size in layout.across.items():
        if len(layout.across) > 1:
            variables.setdefault(dim, xr.Variable(dim, np.arange(size)))
    labels = {}
    for key, variable in variables.items():
        values = variable.load().set_dims(layout.across).to_numpy().ravel()
        if values.dtype.kind in "OSTU":
            items = values.tolist()  # xarray stores a missing string as NaN.
            values = texts(
                [v.decode() if isinstance(v, bytes) else v if isinstance(v, str) else "" for v in items]
            )
        labels[str(key)] = values
    # These two would become indexes of the dimensions of the same name.
    for key in ("spectrum", "sample"):
        values = labels.pop(key, None)
        if values is not None and not np.array_equal(values, np.arange(len(values))):
            worded = values.dtype == object and "name" not in labels
            labels["name" if worded else f"{key}_id"] = values
    labels.pop("mz", None)
    for key in {"name", "source", "spot", "polarity"} & set(labels):
        labels[key] = texts([str(value) for value in labels[key].tolist()])
    return labels


def _rows(dataset: xr.Dataset, name: Hashable, layout: Layout, rows: Array) -> Iterator[Array]:
    """These rows of a variable, fetched many at a time along the last of the flattened dimensions."""
    variable = dataset.variables[name]
    *outer, inner = layout.across or [None]
    shape = tuple(layout.across.values()) or (1,)
    batch = max(1, _BATCH_POINTS // max(1, variable.sizes[layout.along]))
    for leading, run in groupby(zip(*np.unravel_index(rows, shape), strict=True), lambda index: index[:-1]):
        while wanted := [index[-1] for index in islice(run, batch)]:
            part = variable.isel(dict(zip(outer, leading, strict=True)), missing_dims="ignore")
            if inner not in part.dims:
                yield from [part.to_numpy()] * len(wanted)
                continue
            contiguous = (np.diff(wanted) == 1).all()
            part = part.isel({inner: slice(wanted[0], wanted[-1] + 1) if contiguous else wanted})
            yield from part.load().transpose(inner, layout.along).to_numpy()


def _length(mz: Array) -> int:
    filled = np.flatnonzero(~np.isnan(mz))
    return int(filled[-1]) + 1 if len(filled) else 0
