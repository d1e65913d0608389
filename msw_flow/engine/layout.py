"""Between a user's dimensions and those that stages see: (`spectrum`, ..., `mz` or `sample`)."""

from math import prod
from typing import Any

import numpy as np
import xarray as xr

from msw_flow.errors import ConfigError

Labelled = xr.DataArray | xr.Dataset

DIM_ATTRIBUTE = "signal_dim"  # Remembers `dim=`, so that a chain needs it only once.
_OWN_DIMS = {"coefficients": ("scale",), "maxima": ("scale",), "ridges": ("ridge", "scale")}
_MADE_BY = {"coefficients": "cwt", "maxima": "local_maxima", "ridges": "ridges", "matrix": "feature_matrix"}
_CARRIED = ("intensity", "scale_one", "coefficient")  # Coordinates that differ between spectra.
_RESERVED = ("spectrum", "mz", "sample")


def split(data: Labelled) -> tuple[dict[Any, xr.Variable], dict[Any, xr.Variable]]:
    """Data variables and coordinates. A DataArray's own values are under None."""
    coords = {name: coord.variable.to_base_variable() for name, coord in data.coords.items()}
    if isinstance(data, xr.DataArray):
        return {None: data.variable}, coords
    return {name: array.variable for name, array in data.data_vars.items()}, coords


def join(values: dict[Any, xr.Variable], coords: dict[Any, xr.Variable], name: Any, attrs: Any) -> Labelled:
    """The reverse of `split`."""
    if None in values:
        # The constructor would copy the coordinates, and one of them can be as large as the data.
        return xr.DataArray(values[None], name=name, attrs=attrs).assign_coords(coords)
    return xr.Dataset(values, coords, attrs)


def _variable(dims: Any, data: Any, like: xr.Variable) -> xr.Variable:
    return xr.Variable(dims, data, like.attrs, fastpath=isinstance(data, np.ndarray) and data.ndim > 0)


class Layout:
    """How one input lies. All dimensions but the signal's count as `spectrum`, in the order they stand in."""

    def __init__(self, data: Any, kind: str, dim: str | None) -> None:
        if not isinstance(data, xr.Dataset if kind == "ridges" else xr.DataArray):
            raise ConfigError(f"Expected {self._wanted(kind)}, and got a {type(data).__name__}.")
        self.data, self.axis = data, dim or data.attrs.get(DIM_ATTRIBUTE, "mz")
        self.signal = "feature" if kind == "matrix" else self._signal_dim()
        self.inner = (*_OWN_DIMS.get(kind, ()), self.signal)
        if not set(self.inner) <= set(data.dims) or (kind in _OWN_DIMS and "intensity" not in data.coords):
            raise ConfigError(f"Expected {self._wanted(kind)}, and got dimensions {tuple(data.dims)}.")
        order = data["ridge_position"].dims if isinstance(data, xr.Dataset) else data.dims
        if isinstance(data, xr.DataArray) and data.dtype.kind not in "biuf":
            raise ConfigError(f"Intensities must be real numbers, not {data.dtype}. Convert them first.")
        self.outer = {name: data.sizes[name] for name in order if name not in self.inner}
        self.order = tuple(order)
        self.names: dict[Any, Any] = {}  # The user's name for each that stages know by another.
        if kind != "matrix":
            self.names = {
                f"{name}_label": name for name in _RESERVED if name in data.coords and name != self.axis
            }
            shared = self.axis not in data.coords or data[self.axis].ndim == 1
            self.names |= {"mz": self.axis}
            self.signal_name = "mz" if shared else "sample"
        else:
            self.names = {"spectrum_label": "spectrum"} if "spectrum" in data.coords else {}
            self.signal_name = "feature"

    @staticmethod
    def _wanted(kind: str) -> str:
        return f"the result of {_MADE_BY[kind]}" if kind in _MADE_BY else "a DataArray of spectra"

    def _signal_dim(self) -> Any:
        data, axis = self.data, self.axis
        if axis == "sample" and "mz" in data.coords and "sample" in data["mz"].dims:
            self.axis = axis = "mz"
        if axis in data.coords and data[axis].dtype.kind not in "iuf":
            raise ConfigError(
                f"The axis '{axis}' holds {data[axis].dtype}. Give it numbers, with assign_coords."
            )
        if axis in data.dims:
            return axis
        if axis in data.coords and data[axis].ndim:
            return next(name for name in ("point", "sample", data[axis].dims[-1]) if name in data[axis].dims)
        raise ConfigError(
            f"No dimension '{axis}' among {tuple(data.dims)}. Name the signal's axis with dim=."
        )

    def flatten(self) -> Labelled:
        """The input as stages see it. Scalar coordinates become labels too."""

        def flat(variable: xr.Variable, always: bool) -> xr.Variable:
            inner = [name for name in self.inner if name in variable.dims]
            dims = [self.signal_name if name == self.signal else name for name in inner]
            if inner and not always and not set(variable.dims) & set(self.outer):
                return _variable(dims, variable.transpose(*inner).data, variable)
            sizes = self.outer | {name: variable.sizes[name] for name in inner}
            shape = (prod(self.outer.values()), *(sizes[name] for name in inner))
            whole = variable if variable.dims == tuple(sizes) else variable.set_dims(sizes).transpose(*sizes)
            return _variable(("spectrum", *dims), whole.data.reshape(shape), variable)

        values, coords = split(self.data)
        ours = {theirs: name for name, theirs in self.names.items()}
        coords = {
            ours.get(name, name): flat(coord, len(self.inner) > 1 and name in _CARRIED)
            for name, coord in coords.items()
            if not (coord.ndim == 0 and name in ("scale", "ridge", "feature"))
        }
        if self.signal_name == "mz" and "mz" not in coords:
            coords["mz"] = xr.Variable("mz", np.arange(self.data.sizes[self.signal]))
        values = {name: flat(variable, True) for name, variable in values.items()}
        return join(values, coords, getattr(self.data, "name", None), self.data.attrs)

    def restore(self, result: Labelled, whole: bool) -> Labelled:
        """A stage's result under the user's names and, unless it is of the `whole` batch, dimensions."""
        signal = {"mz": self.signal if self.signal_name == "mz" else self.axis}
        signal["sample"] = self.signal if self.signal_name == "sample" else "sample"
        if "sample" in result.dims and "sample" in self.outer and not whole:
            signal["sample"] = "point"
        for name in () if whole else set(result.dims) & set(self.outer) - {"spectrum", *signal}:
            raise ConfigError(f"The result needs a dimension '{name}', and the input has one. Rename yours.")

        def restored(variable: xr.Variable) -> xr.Variable:
            dims, data = [signal.get(str(name), name) for name in variable.dims], variable.data
            if whole or dims[:1] != ["spectrum"]:
                return _variable(dims, data, variable)
            shaped = _variable(
                [*self.outer, *dims[1:]], data.reshape((*self.outer.values(), *data.shape[1:])), variable
            )
            return shaped.transpose(*self.order) if set(shaped.dims) == set(self.order) else shaped

        values, coords = split(result)
        given = {name: v for name, v in split(self.data)[1].items() if not set(v.dims) & set(self.inner)}
        names = (
            self.names if "feature" not in result.dims else {k: v for k, v in self.names.items() if k != "mz"}
        )
        coords = {names.get(name, name): coord for name, coord in coords.items()}
        coords = {
            name: given[name]
            if name in given and coord.dims == ("spectrum",) and not whole
            else restored(coord)
            for name, coord in coords.items()
        }
        attrs = dict(result.attrs) | ({DIM_ATTRIBUTE: self.axis} if self.axis != "mz" else {})
        values = {name: restored(variable) for name, variable in values.items()}
        return join(values, coords, getattr(result, "name", None), attrs)
