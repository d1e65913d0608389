"""Reading the inputs that stages share: tolerances, labels, profiles, and the columns of tables."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from msw_flow.engine.rows import each
from msw_flow.errors import ConfigError, MswFlowWarning, suggest
from msw_flow.kernels.jit import Flags, Floats, Ints
from msw_flow.kernels.study.regrid import close_gaps
from msw_flow.parameters import Options, param

# One m/z value or several, held in ascending order and without repeats.
Masses = Annotated[
    tuple[float, ...],
    Field(min_length=1),
    BeforeValidator(lambda value: (value,) if isinstance(value, int | float) else value),
    AfterValidator(lambda values: tuple(sorted(set(values)))),
]
Distance = Annotated[float, Field(ge=1e-6)] | Literal["auto"]
# A peak of unknown width counts as one of linear MALDI-TOF, the coarsest common instrument.
_USUAL_WIDTH = 2000e-6
NO_WIDTHS = (
    "The peaks have no measured widths, so tolerance 'auto' assumes those of linear MALDI-TOF. "
    "Detect with shape, or give a tolerance."
)
KEPT_APART = ("ms_level", "polarity")  # Spectra that differ in these are not pooled unasked.


class Tolerance(Options):
    """A distance along the axis. Subclasses declare `tolerance` again, to say what it is between."""

    tolerance: float | Literal["auto"]
    unit: Literal["ppm", "Da"] = param("ppm", "Of the tolerance. 'Da' is the axis' own unit.")

    @field_validator("unit", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return {"da": "Da", "ppm": "ppm"}.get(value.lower(), value) if isinstance(value, str) else value

    @model_validator(mode="after")
    def _in_the_unit_meant(self) -> Self:
        if self.unit == "Da" and "tolerance" not in self.model_fields_set:
            raise ValueError("The default tolerance is in ppm. With unit 'Da', give tolerance too")
        if self.unit == "ppm" and self.tolerance != "auto" and self.tolerance < 0.05:
            message = (
                f"tolerance is in ppm, and {self.tolerance:g} is very little. A share of 0.002 is 2000 ppm."
            )
            warnings.warn(message, MswFlowWarning, stacklevel=2)
        return self

    def reach(self, mz: Floats) -> Floats:
        """A tolerance that is a number, at each m/z and in m/z."""
        if self.tolerance == "auto":
            raise TypeError("An automatic tolerance follows from the peaks, not from the options.")
        return (
            np.abs(mz) * (1e-6 * self.tolerance) if self.unit == "ppm" else np.full(len(mz), self.tolerance)
        )


def require(table: pd.DataFrame, kind: str, maker: str, *names: str) -> None:
    for name in names:
        if name not in table:
            raise ConfigError(f"The table of {kind} has no column '{name}'. Give the result of {maker}.")


def empty_table(columns: Mapping[str, Any]) -> pd.DataFrame:
    """A table of no rows, with columns of these types."""
    return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in columns.items()})


def label(spectra: xr.DataArray, name: str, key: str) -> NDArray[Any]:
    """The values of the label that the parameter `key` names."""
    known = [str(other) for other, coord in spectra.coords.items() if coord.dims == ("spectrum",)]
    if name not in known:
        hint = f"{suggest(name, known)} " if known else ""
        raise ConfigError(f"The spectra have no label '{name}'. {hint}A sample sheet can add it.", key)
    return spectra[name].values


def labelled_as(spectra: xr.DataArray, wanted: Mapping[str, object] | None, key: str) -> Flags:
    """Which spectra have all the labels that the parameter `key` asks for."""
    chosen = np.ones(spectra.sizes["spectrum"], bool)
    for name, value in (wanted or {}).items():
        values = label(spectra, name, key)
        chosen &= values.astype(str) == str(value) if values.dtype.kind not in "biuf" else values == value
    return chosen


def storable(values: NDArray[Any]) -> NDArray[Any]:
    """Labels as a reduction's state can hold them: text has a fixed width, and is empty where missing."""
    if values.dtype.kind not in "OT":
        return values
    values = values.astype(object)
    return np.where(pd.isna(values), "", values).astype(str)


def profiles(spectra: xr.DataArray) -> Iterator[tuple[int, Floats, Floats]]:
    """Each non-empty spectrum's row, m/z and intensities, with the zeros that its instrument left out."""
    gapless = None
    for one in each(spectra):
        if not len(one.y):
            continue
        mz, y = (one.mz, one.y) if one.mz is gapless else close_gaps(one.mz, one.y)
        if mz is one.mz:  # A shared axis needs looking at only once.
            gapless = mz
        yield one.row, mz, y


def matrix_of(
    spectra: xr.DataArray, values: Floats, coords: Mapping[str, NDArray[Any]], name: str
) -> xr.DataArray:
    """A matrix with the labels of `spectra`, and `coords` of its features or of its cells."""
    dims = ("spectrum", "feature")
    labels = {key: coord.variable for key, coord in spectra.coords.items() if coord.dims == ("spectrum",)}
    labels = {f"{key}_label" if key in coords else key: variable for key, variable in labels.items()}
    own = {key: xr.Variable(dims[-array.ndim :], array) for key, array in coords.items()}
    return xr.DataArray(values, labels | own, dims, name)


def numbers(table: pd.DataFrame, name: str) -> Floats:
    """A column as floats. One that the table lacks is all NaN."""
    return table[name].to_numpy(float, na_value=np.nan) if name in table else np.full(len(table), np.nan)


def positions(peaks: pd.DataFrame) -> Floats:
    """Where the peaks are: the centroid if it was measured, or else the sample's m/z.

    A mass list, which has neither, lies at its monoisotopic m/z.
    """
    place = "monoisotopic_mz" if "mz" not in peaks and "monoisotopic_mz" in peaks else "mz"
    require(peaks, "peaks", "detect_peaks", "spectrum", place)
    centroid = numbers(peaks, "centroid")
    return np.where(np.isfinite(centroid), centroid, numbers(peaks, place))


def widths_or_usual(mz: Floats, fwhm: Floats) -> Floats:
    """The widths of peaks at `mz`, with a usual one for those that are unknown."""
    size = np.where(np.abs(mz) > 0, np.abs(mz), 1)
    return np.where(np.isfinite(fwhm) & (fwhm > 1e-12 * size), fwhm, _USUAL_WIDTH * size)


def strengths(peaks: pd.DataFrame) -> Floats:
    """A number by which to prefer one peak of a spectrum to another."""
    return np.nan_to_num(numbers(peaks, "height" if "height" in peaks else "snr")).clip(0, 1e300)


def rows_by_spectrum(table: pd.DataFrame, count: int) -> Iterator[Ints]:
    """For each of `count` spectra, the positions of its rows in `table`."""
    spectrum = table["spectrum"].to_numpy(np.int64)
    order = np.argsort(spectrum, kind="stable")
    bounds = np.searchsorted(spectrum[order], np.arange(count + 1))
    return (order[bounds[k] : bounds[k + 1]] for k in range(count))
