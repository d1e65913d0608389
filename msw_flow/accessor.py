"""The `.msw` accessor, which only forwards: `spectra.msw.cwt(...)` is `msw_flow.cwt(spectra, ...)`."""

from collections.abc import Callable
from functools import cache
from types import MethodType
from typing import TYPE_CHECKING, Any

import xarray as xr

from msw_flow.errors import suggest
from msw_flow.stages import BUILT_IN

if TYPE_CHECKING:
    from msw_flow.plots.accessor import Plots


@cache
def _method(name: str) -> Callable[..., Any]:
    """The stage as a method, with the signature and help of one."""
    from msw_flow.engine.registry import find_stage
    from msw_flow.engine.signatures import as_method, documentation, signature

    stage = find_stage(name)

    def method(self: "SpectraAccessor", /, *inputs: Any, **options: Any) -> Any:
        return stage(self._data, *inputs, **options)

    method.__name__ = name
    method.__qualname__ = f"SpectraAccessor.{name}"
    method.__doc__ = documentation(stage, bound=True)
    vars(method)["__signature__"] = as_method(signature(stage))
    return method


class _Imported:
    """A method whose stage is imported when it is first used."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, accessor: "SpectraAccessor | None", owner: type | None = None) -> Callable[..., Any]:
        return _method(self._name).__get__(accessor, owner)


class SpectraAccessor:
    """`array.msw`: every installed stage as a method, and the plots under `plot`.

    xarray tells type checkers nothing of its accessors. To have their calls checked, name this class:
    `SpectraAccessor(spectra).detect_peaks()`.
    """

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data

    def __dir__(self) -> list[str]:
        from msw_flow.engine.registry import stage_names

        return [*stage_names(), "plot"]

    def __getattr__(self, name: str) -> Callable[..., Any]:
        """The stages of other packages."""
        if name == "plot" or name not in dir(self):
            raise AttributeError(f"The .msw accessor has no stage '{name}'. {suggest(name, dir(self))}")
        return MethodType(_method(name), self)

    @property
    def plot(self) -> "Plots":
        """HoloViews plots of this array."""
        from msw_flow.plots.accessor import Plots

        return Plots(self._data)


for _name in BUILT_IN:
    setattr(SpectraAccessor, _name, _Imported(_name))
