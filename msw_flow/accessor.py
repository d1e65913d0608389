"""The `.msw` accessor, which only forwards: `spectra.msw.cwt(...)` is `msw_flow.cwt(spectra, ...)`."""

import sys
from collections.abc import Callable
from functools import partial
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from msw_flow.errors import suggest


class SpectraAccessor:
    """Every installed stage as a method, and the plots under `plot`."""

    def __init__(self, data: Any) -> None:
        self._data = data

    def __dir__(self) -> list[str]:
        from msw_flow.engine.registry import stage_names

        return [*stage_names(), "plot"]

    def __getattr__(self, name: str) -> Callable[..., Any]:
        from msw_flow.engine.registry import find_stage, stage_names

        if name not in stage_names():
            raise AttributeError(f"The .msw accessor has no stage '{name}'. {suggest(name, dir(self))}")
        stage = find_stage(name)
        method = partial(stage, self._data)
        method.__doc__ = stage.__doc__
        return method

    @property
    def plot(self) -> Any:
        """HoloViews plots of this array."""
        from msw_flow.plots.accessor import Plots

        return Plots(self._data)


def _attach(xarray: ModuleType) -> None:
    xarray.register_dataarray_accessor("msw")(SpectraAccessor)
    xarray.register_dataset_accessor("msw")(SpectraAccessor)


class _AfterXarray(MetaPathFinder):
    """Attaches the accessor as soon as something imports xarray."""

    _looking = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "xarray" or self._looking:
            return None
        self._looking = True
        try:
            spec: Any = find_spec(name)
        finally:
            self._looking = False
        if spec is not None:
            execute = spec.loader.exec_module

            def execute_and_attach(module: ModuleType) -> None:
                execute(module)
                _attach(module)

            spec.loader.exec_module = execute_and_attach
        return spec


def register() -> None:
    """Add `.msw` to xarray without importing it, which would make `msw-flow --help` slow."""
    if "xarray" in sys.modules:
        _attach(sys.modules["xarray"])
    else:
        sys.meta_path.insert(0, _AfterXarray())
