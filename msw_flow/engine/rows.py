"""For writing stages: the spectra of a chunk one by one, and their results put together again."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from msw_flow.errors import InputError
from msw_flow.support import acquisition

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


class SpectrumError(InputError):
    """A fault of one row of a chunk. Whoever cut the chunk adds the spectrum's number and name."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(row, problem)
        self.row, self.problem = row, problem

    def __str__(self) -> str:
        return f"Spectrum {self.row} {self.problem}"

    def named(self, chunk: xr.DataArray | xr.Dataset, number: int) -> str:
        """The message, for the spectrum with this `number` in the whole batch."""
        source, name = (
            str(chunk[k].values[self.row]) if k in chunk.coords else "" for k in ("source", "name")
        )
        where = source if name in source else ", ".join(filter(None, (source, name)))
        return f"Spectrum {number}{f' ({where})' if where else ''} {self.problem}"


class Spectrum(NamedTuple):
    """One row: finite float64, without its NaN padding, and in ascending order. Do not write to it."""

    row: int
    mz: Floats
    y: Floats
    order: Ints | None  # The stored position of each point, unless the row is stored in ascending order.
    declared_centroided: bool

    def stored(self, index: Ints) -> Ints:
        """Positions in `y` as positions in the stored row."""
        return index if self.order is None else self.order[index]

    def placed(self, index: Ints) -> Ints:
        """Positions in the stored row as positions in `y`."""
        return index if self.order is None else self.order.argsort()[index]

    def turned(self, values: NDArray[Any]) -> NDArray[Any]:
        """Values along `y` in the order of the stored row."""
        return values if self.order is None else values[..., self.order.argsort()]

    def ascending(self, values: NDArray[Any]) -> NDArray[Any]:
        """Values along the stored row, padded or not, in the order of `y`."""
        return values[..., : len(self.y)] if self.order is None else values[..., self.order]


def _length(row: int, y: Floats, mz: Floats) -> int:
    """NaN is no fault where it pads a short row and its axis."""
    finite = np.isfinite(y)
    if finite.all():
        return len(y)
    n = int(finite.argmin())
    if not (np.isnan(y[n:]).all() and np.isnan(mz[n:]).all()):
        remedy = (
            "Fill or crop that stretch first." if finite.any() else "It has no numbers at all: leave it out."
        )
        raise SpectrumError(row, f"has {y[n]} at position {n}. {remedy}")
    return n


def _ascending(row: int, mz: Floats) -> tuple[Floats, Ints | None]:
    if (mz[1:] >= mz[:-1]).all() and np.isfinite(mz[:1] + mz[-1:]).all():
        return np.require(mz, float, ["C", "W"]), None
    if not np.isfinite(mz).all():
        at = int(np.isfinite(mz).argmin())
        raise SpectrumError(row, f"has {mz[at]} in its axis at position {at}. Crop that stretch first.")
    order = len(mz) - 1 - mz[::-1].argsort(kind="stable") if mz[0] > mz[-1] else mz.argsort(kind="stable")
    return mz[order], order


def each(chunk: xr.DataArray) -> Iterator[Spectrum]:
    """The spectra of a chunk. A row may be empty."""
    values, axes = chunk.values, np.asarray(chunk["mz"].values, float)
    declared = chunk["centroided"].values if "centroided" in chunk.coords else np.zeros(len(values))
    padded = axes.ndim == 2 or np.isnan(axes[-1:]).any()
    shared = _ascending(0, axes) if not padded and len(values) else None
    axes = np.broadcast_to(axes, values.shape)
    for row in range(len(values)):
        y = np.asarray(values[row], float)
        n = _length(row, y, axes[row])
        mz, order = shared if shared and n == len(y) else _ascending(row, axes[row, :n])
        y = np.require(y[:n] if order is None else y[order], float, ["C", "W"])
        yield Spectrum(row, mz, y, order, bool(declared[row] == 1))


def transformed(chunk: xr.DataArray, function: Callable[[Spectrum], Floats]) -> xr.DataArray:
    """The chunk with each non-empty spectrum's `y` replaced by `function`'s result, of the same length."""
    out = np.full(chunk.shape, np.nan)
    for spectrum in each(chunk):
        if len(spectrum.y):
            out[spectrum.row, : len(spectrum.y)] = spectrum.turned(function(spectrum))
    return chunk.copy(deep=False, data=out)


def labels(chunk: xr.DataArray | xr.Dataset) -> dict[str, NDArray[Any]]:
    """The coordinates along `spectrum`."""
    return {str(name): coord.values for name, coord in chunk.coords.items() if coord.dims == ("spectrum",)}


def table(
    chunk: xr.DataArray | xr.Dataset, rows: Any, columns: Mapping[str, Any], *, acquired: bool = False
) -> pd.DataFrame:
    """A table of `spectrum` (from `rows`), those spectra's labels, and `columns`.

    A label named like a column gets `_label` added. Text has one type, whatever the chunk holds.
    The labels on how a spectrum was `acquired` (scan id, precursor, pixel size) would clutter most
    tables, so they come only on request, and last.
    """
    rows = np.asarray(rows, np.int64)
    data: dict[str, Any] = {"spectrum": rows}
    for name, values in labels(chunk).items():
        column = pd.array(values, dtype="string") if values.dtype.kind in "OSUT" else values
        data[f"{name}_label" if name in columns or name == "accepted" else name] = column[rows]
    details = {name: data.pop(name) for name in acquisition.COORDINATES if name in data}
    return pd.DataFrame({**data, **columns, **(details if acquired else {})})


def accepted(peaks: pd.DataFrame) -> pd.DataFrame:
    """A peak table without the candidates that `keep_rejected` added."""
    return peaks[peaks["accepted"]].reset_index(drop=True) if "accepted" in peaks else peaks


def tabulated(
    chunk: xr.DataArray, function: Callable[[Spectrum], Mapping[str, Any]], columns: Mapping[str, Any]
) -> pd.DataFrame:
    """The `table` of what `function` gives for each non-empty spectrum: arrays, by the name of a column.

    `columns` gives the type of each.
    """
    found = {spectrum.row: function(spectrum) for spectrum in each(chunk) if len(spectrum.y)}
    first = next(iter(columns))
    rows = np.repeat(
        np.array(list(found), np.int64), np.array([len(part[first]) for part in found.values()], int)
    )
    joined = {
        name: np.concatenate([np.asarray(part[name], kind) for part in found.values()] or [np.empty(0, kind)])
        for name, kind in columns.items()
    }
    return table(chunk, rows, joined)
