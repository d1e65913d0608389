"""One spectrum out of a user's array, and its rows out of a peak table."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.engine.layout import DIM_ATTRIBUTE, Layout
from msw_flow.engine.renumbering import INDEX
from msw_flow.engine.rows import labels
from msw_flow.errors import ConfigError
from msw_flow.kernels.jit import Floats, Ints
from msw_flow.kernels.study.regrid import close_gaps
from msw_flow.plots.style import MZ

_IDENTITY = ("source", "name", "x", "y")


def kind_of(data: Any) -> str:
    """Which stage's result this is."""
    if isinstance(data, xr.Dataset):
        return "ridges"
    if "scale" in data.dims:
        return "maxima" if data.dtype == bool else "coefficients"
    return "spectra"


def flattened(data: Any, dim: str | None, kind: str = "spectra") -> tuple[Any, hv.Dimension]:
    """The data as stages see it, and its axis."""
    if kind == "spectra" and (given := kind_of(data)) != kind and "intensity" in data.coords:
        raise ConfigError(
            f"This plot needs spectra, and these are {given}. Plot their coordinate 'intensity'."
        )
    layout = Layout(data, kind, dim)
    batch, axis = layout.flatten(), str(layout.axis)
    batch.attrs = {key: value for key, value in batch.attrs.items() if key != DIM_ATTRIBUTE}
    if axis == "mz":
        return batch, MZ
    return batch, hv.Dimension("mz", label=axis, unit=data[axis].attrs.get("units"))


def ascending(mz: Floats) -> Ints:
    """The positions that have an m/z, in its order."""
    return np.argsort(mz, kind="stable")[: np.count_nonzero(~np.isnan(mz))]


def names_of(known: Mapping[str, Any], numbers: Any) -> list[str]:
    """What to call spectra with these labels. The pixels of an image share a name, so theirs is added."""
    names = [str(name) for name in known.get("name", [f"Spectrum {number}" for number in numbers])]
    if all(key in known and known[key].dtype.kind in "iuf" for key in "xy"):
        pixels = (
            f"x{x:g}_y{y:g}" if np.isfinite(x + y) else ""
            for x, y in zip(known["x"], known["y"], strict=True)
        )
        names = [
            name if pixel in name else f"{name} {pixel}" for name, pixel in zip(names, pixels, strict=True)
        ]
    return names


class Chosen(NamedTuple):
    """One spectrum in memory, as a chunk of one row."""

    chunk: Any
    number: int = 0
    among: int = 1
    axis: hv.Dimension = MZ

    @property
    def name(self) -> str:
        known = labels(self.chunk)
        return names_of(known, [self.number])[0] if "name" in known or self.among > 1 else ""

    @property
    def mz(self) -> Floats:
        """The axis as it is stored."""
        return np.asarray(self.chunk["mz"].values, float).ravel()

    def curve(self) -> tuple[Floats, Floats]:
        """m/z, ascending, and intensity. What is not finite is NaN."""
        order = ascending(self.mz)
        y = np.asarray(self.chunk.values[0], float)[order]
        return self.mz[order], np.where(np.isfinite(y), y, np.nan)

    def outline(self) -> tuple[Floats, Floats]:
        """The curve to draw. Where the instrument left out zeros, it returns to zero between the peaks."""
        x, y = self.curve()
        return close_gaps(x, y) if self.axis is MZ else (x, y)

    def rows(self, peaks: Any) -> pd.DataFrame:
        """This spectrum's part of a peak table, lazy or not. Sample indices become such a table."""
        if not hasattr(peaks, "columns"):
            index = np.atleast_1d([] if peaks is None else peaks)
            if index.size and (
                index.dtype.kind not in "iu" or index.min() < 0 or index.max() >= len(self.mz)
            ):
                raise ConfigError(f"peaks must be a peak table, or positions from 0 to {len(self.mz) - 1}.")
            return pd.DataFrame({"index": index.astype(int), "mz": self.mz[index.astype(int)]})
        if "mz" not in peaks.columns:
            raise ConfigError("The table has no column 'mz'. Give the result of detect_peaks.")
        lazy = not isinstance(peaks, pd.DataFrame)
        if self.among > 1 and "spectrum" in peaks.columns:
            if lazy and peaks.index.name == INDEX:  # Only its own chunk is computed.
                peaks = peaks.loc[self.number : self.number]
            peaks = peaks[peaks["spectrum"] == self.number]
        table, own = peaks.compute() if lazy else peaks, labels(self.chunk)
        same = np.ones(len(table), bool)
        for key in _IDENTITY:
            if key in own and key in table and not pd.isna(own[key][0]):
                same &= table[key].isin(own[key]).to_numpy(bool)
        if (self.among > 1 and not same.all()) or (
            "spectrum" in table and table["spectrum"][same].nunique() > 1
        ):
            raise ConfigError(
                "The peaks are of another batch than these spectra. Plot from the array that they were "
                "detected in, and pick one with spectrum=."
            )
        return table[same].reset_index(drop=True)


def number_of(spectrum: int | str, known: Mapping[str, Any], count: int) -> int:
    """The place of the spectrum with this number or name, given the labels of all."""
    if isinstance(spectrum, str):
        names = [str(name) for name in known.get("name", ())]
        if spectrum not in names:
            raise ConfigError(f"No spectrum is named '{spectrum}'. See the coordinate 'name'.", "spectrum")
        return names.index(spectrum)
    if not isinstance(spectrum, int | np.integer) or not -count <= spectrum < count:
        raise ConfigError(f"spectrum cannot be {spectrum!r}: there are {count}, counted from 0.", "spectrum")
    return int(spectrum) % count


def choose(data: Any, spectrum: int | str, dim: str | None, kind: str = "spectra") -> Chosen:
    """Load the spectrum with this number or name."""
    batch, axis = flattened(data, dim, kind)
    count = batch.sizes["spectrum"]
    number = number_of(spectrum, labels(batch), count)
    return Chosen(batch.isel(spectrum=slice(number, number + 1)).compute(), number, count, axis)


def no_peaks() -> pd.DataFrame:
    return pd.DataFrame({"spectrum": np.empty(0, int), "index": np.empty(0, int), "mz": np.empty(0)})
