"""`spectra.msw.plot`, which only forwards. HoloViews is imported when a plot is asked for."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

from msw_flow.errors import suggest

_MODULES = {
    "spectrum": "traces",
    "smoothing": "traces",
    "scalogram": "wavelets",
    "maxima": "wavelets",
    "ridges": "wavelets",
    "gel": "maps",
    "matrix": "maps",
    "image": "maps",
    "dashboard": "dashboard.page",
}


class Plots:
    """HoloViews plots of an array, and the dashboard."""

    def __init__(self, data: Any) -> None:
        self._data = data

    def __repr__(self) -> str:
        return f"<msw_flow plots: {', '.join(_MODULES)}>"

    def __dir__(self) -> list[str]:
        return list(_MODULES)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name not in _MODULES:
            raise AttributeError(f"There is no plot '{name}'. {suggest(name, _MODULES)}")
        from msw_flow.plots.style import prepare_notebook

        prepare_notebook()
        function = getattr(import_module(f"msw_flow.plots.{_MODULES[name]}"), name)
        method = partial(function, self._data)
        method.__doc__ = function.__doc__
        return method
